using Rehit.Cli.Tests.Runs;

namespace Rehit.Cli.Tests;

/// <summary>What becomes of the processes that are still there when a job's script ends.</summary>
[Trait("Rule", "RUN-7")]
public sealed class LeftoverTests : IDisposable
{
    // Holds back a background process until the script that started it has ended.
    private const string AfterScript = "while kill -0 $$ 2> /dev/null; do sleep 0.02; done";

    private readonly Workspace _w = new Workspace().Write("d", "data\n");

    public void Dispose() => _w.Dispose();

    [Theory]
    [InlineData($"cat d > >({AfterScript}; cat > o)")]
    [InlineData($"({AfterScript}; cat d) > o 2> /dev/null &")]
    [InlineData("setsid sh -c 'while kill -0 $0; do sleep 0.02; done; cat d' $$ > o 2> /dev/null & sleep 0.1")]
    public void An_output_that_is_finished_after_the_script_is_stored_whole(string script)
    {
        _w.Steps($"late:\n  in: d\n  out: o\n  run: |\n    {script}");

        Assert.DoesNotContain("warning", _w.Run().Err);
        File.Delete(_w.PathOf("o"));

        Assert.Empty(_w.Run().Ran);
        Assert.Equal("data\n", _w.Read("o"));
    }

    [Fact]
    public void Exec_waits_for_a_writer_and_for_the_rest_of_the_log()
    {
        string[] command = ["--out", "o", "--", "bash", "-c", $"cat d > >({AfterScript}; tee o)"];
        Assert.Equal("data\n", _w.Exec(command).Out);
        File.Delete(_w.PathOf("o"));

        var hit = _w.Exec(command);

        Assert.Equal((0, "data\n", "data\n"), (hit.Ran.Length, hit.Out, _w.Read("o")));
    }

    [Fact]
    public void A_launched_job_is_waited_for_on_its_node()
    {
        // As a batch system does, this ends all that is left when its task ends.
        _w.Write(_w.Outside("bin/submit"), "#!/bin/bash\nset -m\n\"$@\" & wait $!\nkill -KILL -- -$! 2>&-\nexit 0", true);
        _w.Steps($"late:\n  in: d\n  out: o\n  run: |\n    cat d > >(exec 3> o; {AfterScript}; sleep 0.2; cat >&3)");

        _w.Run("--launch", "submit");

        Assert.Equal("data\n", _w.Read("o"));
    }

    [Fact]
    public void A_writer_that_does_not_finish_is_named_and_the_result_is_not_stored()
    {
        _w.Steps("cut: {in: d, out: o, run: '(cat d; exec sleep 300) > o & echo $! > ~/pid'}");

        Assert.Contains("cut succeeded but is not stored: sleep was still writing o", _w.Run().Err);

        Assert.False(JobProcessTests.IsAlive(_w.Read(_w.Home("pid"))));
        _w.RunExiting(3, "--frozen");
    }

    [Fact]
    public void A_process_that_keeps_the_log_is_killed_and_named_and_an_idle_one_without_it_goes_silently()
    {
        _w.Steps("""
            loud: {in: d, out: a, timeout: 3s, run: 'cp d a; sleep 300 &'}
            quiet: {in: d, out: b, run: 'cp d b; tail -f /dev/null > /dev/null 2>&1 &'}
            """);

        string err = _w.Run().Err;

        Assert.Contains("loud: sleep was killed", err);
        Assert.DoesNotContain("tail", err);
        Assert.Empty(_w.Run().Ran);
    }

    [Fact]
    [Trait("Rule", "KEY-4")]
    public void Build_servers_are_not_shared_unless_the_user_asks_for_it()
    {
        const string Show = "echo $MSBUILDDISABLENODEREUSE $UseSharedCompilation";
        _w.Steps($"plain: {{run: {Show}}}\nasked: {{env: {{UseSharedCompilation: true}}, run: {Show}}}");

        Assert.Equal(("1 false\n", "1 true\n"), (_w.Run("plain").Out, _w.Run("asked").Out));
        _w.Env["MSBUILDDISABLENODEREUSE"] = "0";
        Assert.Equal("0 false\n", _w.Exec("sh", "-c", Show).Out);
    }

    [Theory]
    [InlineData("rehit")]
    [InlineData("unshare --user --map-root-user --pid --fork --mount-proc rehit")]
    public void Orphans_are_reaped_also_when_rehit_is_the_first_process(string rehit)
    {
        Assert.SkipUnless(_w.Shell($"{rehit} --version").ExitCode == 0, "unshare cannot make a PID namespace here");
        _w.Write("job", """
            (sleep 0.1 & echo $! > pid)
            for i in $(seq 400); do test -e /proc/$(cat pid) || exit 7; sleep 0.05; done
            """);

        _w.Shell($"{rehit} exec -- sh job").Exits(7);
    }
}
