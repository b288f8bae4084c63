using Rehit.Cli.Tests.Runs;

namespace Rehit.Cli.Tests.Tracing;

/// <summary>A step's results rest on what its jobs observed, as well as on what it declares.</summary>
public sealed class TracedStepTests : IDisposable
{
    // The name is built, so that nothing but a trace can know of the file.
    private const string ReadsHelper = "make: {out: o, run: 'cat help$(echo er) > o'}";

    private readonly Workspace _w = new Workspace().Write("helper", "1");

    public void Dispose() => _w.Dispose();

    [Theory]
    [InlineData("version: 2", "", true)]
    [InlineData("version: 2", "trace: false,", false)]
    [InlineData("version: 2", "in: [rehit.yaml, '!helper'],", true)]
    [InlineData("version: 2", "trace: [root, '!help*'],", false)]
    [InlineData("version: 2", "trace: '!helper',", false)]
    [InlineData("", "", false)]
    [InlineData("", "trace: root,", true)]
    [Trait("Rule", "TRACE-1")]
    public void The_root_is_traced_by_default_in_version_2_alone(string version, string keys, bool isSeen)
    {
        _w.Write("rehit.yaml", $"{version}\nsteps:\n  make: {{{keys} out: o, run: 'cat help$(echo er) > o'}}").Run();

        _w.Write("helper", "2").Run();

        Assert.Equal(isSeen ? "2" : "1", _w.Read("o"));
    }

    [Theory]
    [InlineData("root", false)]
    [InlineData("all", true)]
    [InlineData("[all, '!~/sdk']", false)]
    [Trait("Rule", "TRACE-1")]
    public void All_sees_the_whole_machine_but_for_its_exclusions(string trace, bool isSeen)
    {
        using Outdoors home = new();
        _w.Env["HOME"] = home.Path;
        _w.TracedSteps($"make: {{trace: {trace}, out: o, run: 'cat ~/sdk/h > o'}}").Write(_w.Home("sdk/h"), "1").Run();

        var report = _w.Write(_w.Home("sdk/h"), "2").Run();

        Assert.Equal(isSeen ? "2" : "1", _w.Read("o"));
        Assert.Equal(isSeen, report["make"].Reason == $"{_w.Home("sdk/h")} changed");
    }

    [Theory]
    [InlineData("trace: true", "root, all or false")]
    [InlineData("trace: [root, models]", "'!models'")]
    [InlineData("trace: [false, '!x']", "nothing to exclude")]
    [InlineData("trace: [root, '!$nope']", "unknown variable")]
    [Trait("Rule", "TRACE-1")]
    public void A_wrong_value_is_refused_with_its_place(string key, string mend)
    {
        string err = _w.TracedSteps($"make: {{{key}, run: 'true'}}").RunExiting(2).Err;

        Assert.Contains("rehit.yaml:3:", err);
        Assert.Contains(mend, err);
    }

    [Fact]
    [Trait("Rule", "TRACE-1")]
    public void Views_are_traced_and_steps_that_are_not_cached_are_not()
    {
        _w.Write("src", "x").TracedSteps("""
            viewed: {in: {files: src, view: 'cat help$(echo er)'}, out: o, run: cat src > o}
            deploy: {cache: false, run: 'grep Seccomp_filters /proc/self/status'}
            """);
        Assert.Equal(_w.Shell("grep Seccomp_filters /proc/self/status").Out, _w.Run("--logs", "ran").Out);

        _w.Write("src", "y").Run().RanOnly("deploy");

        Assert.Contains("view", _w.Write("helper", "2").Run().RanOnly("viewed", "deploy"));
    }

    [Fact]
    [Trait("Rule", "TRACE-5")]
    [Trait("Rule", "TRACE-6")]
    public void Results_for_several_states_and_several_sets_of_reads_lie_side_by_side()
    {
        _w.Write("which", "a").Write("a", "1").Write("b", "2").TracedSteps("make: {out: o, run: 'cat $(cat wh?ch) > o'}").Run();

        Assert.Equal("a changed", _w.Settled().Write("a", "3").Run().RanOnly("make"));
        Assert.Equal("which changed", _w.Write("which", "b").Run().RanOnly("make"));
        _w.Write("which", "a").Write("a", "1").Run().RanOnly();
        Assert.Equal("1", _w.Read("o"));
        Assert.Equal("./ has a new file c", _w.Settled().Write("c", "").Run().RanOnly("make"));
    }

    [Fact]
    [Trait("Rule", "TRACE-5")]
    public void Another_checkout_and_another_machine_hit_and_add_their_own_traces()
    {
        string remote = Directory.CreateDirectory(_w.Outside("remote")).FullName;
        _w.Write("which", "a").Write("a", "1").Write("b", "2").TracedSteps("make: {out: d/o, run: 'cat $(< which) > d/o; ls'}");
        _w.Run();
        _w.Run("--push", remote).RanOnly();
        using Workspace checkout = _w.CopyOf("which", "a", "b", "helper"), machine = _w.CopyOf("which", "a", "b", "helper");
        machine.Env["REHIT_STORE"] = machine.Outside("own-store");

        checkout.Run().RanOnly();
        Assert.Equal("remote", machine.Run("--remote", remote)["make"].Source);
        machine.Write("which", "b").Run("--push", remote).RanOnly("make");

        Assert.Equal("remote", _w.Write("which", "b").Run("--remote", remote)["make"].Source);
        _w.Write("which", "a").Run().RanOnly();
    }

    [Fact]
    [Trait("Rule", "TRACE-5")]
    public void What_the_jobs_of_a_step_observe_in_common_is_stored_once()
    {
        _w.Shell("mkdir lib items; for i in $(seq 1500); do echo $i > lib/$i; done; touch items/{1..40}").Succeeds();
        _w.TracedSteps("sum: {each: items/*, out: out/$stem, run: 'cat lib/* items/${stem}$(echo) | wc -l > $out'}");
        string remote = Directory.CreateDirectory(_w.Outside("remote")).FullName;

        _w.Run("--push", remote);

        // One list takes about 55 KB, so forty would take over 2 MB.
        foreach (string folder in new[] { Path.Join(_w.Store, "blobs"), remote, _w.PathOf(".rehit") })
        {
            Assert.InRange(Directory.GetFiles(folder, "*", SearchOption.AllDirectories).Sum(file => new FileInfo(file).Length),
                10_000, 400_000);
        }
    }

    [Fact]
    [Trait("Rule", "TRACE-2")]
    public void Outputs_of_needed_jobs_are_checked_against_their_results()
    {
        _w.Write("seed", "1").TracedSteps("""
            first: {in: seed, out: mid/, run: 'echo > mid/named; cp seed mid/other'}
            last: {in: mid/named, out: o, run: 'cat mid/oth* > o'}
            """).Run();
        using var fresh = _w.CopyOf("seed", "helper");

        fresh.Run("--restore", "targets").RanOnly();

        Assert.False(fresh.Exists("mid/other"));
        Assert.Equal("mid/other changed", _w.Settled().Write("seed", "2").Run().RanOnly("last", "first"));
    }

    [Fact]
    [Trait("Rule", "TRACE-2")]
    public void Another_program_on_the_path_is_seen()
    {
        _w.Write("old/tool", "#!/bin/sh\necho old", true).Write("new/tool", "#!/bin/sh\necho new", true);
        _w.Env["PATH"] = $"{_w.PathOf("old")}:{_w.Env["PATH"]}";
        _w.TracedSteps("make: {out: o, run: '$(echo tool) > o'}").Run();
        _w.Settled();

        _w.Env["PATH"] = $"{_w.PathOf("new")}:{_w.Env["PATH"]}";

        Assert.Equal("PATH leads to another tool", _w.Run().RanOnly("make"));
    }

    [Fact]
    [Trait("Rule", "TRACE-3")]
    public void A_listing_leaves_out_the_outputs_of_other_jobs_and_rehits_own_files()
    {
        _w.TracedSteps("""
            list: {out: lists/o, run: 'find . -name "*.c" > lists/o'}
            other: {out: [build/deep/a.o, beside.o], run: 'touch build/deep/a.o beside.o'}
            """).Run("list");

        _w.Write("rehit.same.yaml", "same: []").Run().RanOnly("other");
        _w.Run().RanOnly();

        Assert.Equal("./ has a new folder build", _w.Settled().Write("build/deep/mine.c", "").Run().RanOnly("list"));
    }

    [Fact]
    [Trait("Rule", "TRACE-3")]
    public void A_file_that_holds_a_secret_is_left_out_with_one_notice()
    {
        _w.Env["TOKEN"] = "made-up-token";
        _w.Write(".env", "TOKEN=made-up-token\n");
        _w.TracedSteps("ask: {matrix: {n: [1, 2]}, secrets: TOKEN, out: o$n, run: '. ./.e$(echo nv); echo > o$n'}");

        Assert.Single(_w.Run().Err.Split('\n'), static line => line.Contains(".env holds a secret"));

        _w.Write(".env", "TOKEN=another\n").Run().RanOnly();
    }

    [Fact]
    [Trait("Rule", "TRACE-4")]
    public void Strict_reruns_only_the_jobs_whose_listings_were_narrowed()
    {
        Workspace.Require("python3");
        _w.Write("main.py", "import lib").Write("lib.py", "")
            .TracedSteps($"py: {{out: p, run: python3 main.py > p}}\n{ReadsHelper}");
        _w.Run();

        _w.Settled().Write("notes.md", "").Run().RanOnly();
        _w.Run("--strict").RanOnly("py");
        _w.Run("--strict").RanOnly();

        Assert.Equal("./ has a new file more.md", _w.Write("more.md", "").Run("--strict").RanOnly("py"));
    }

    [Fact]
    [Trait("Rule", "TRACE-6")]
    public void Why_lists_what_was_found_and_says_what_changed()
    {
        _w.Write("declared", "")
            .TracedSteps("make: {in: declared, out: o, run: 'cat declared help* > o; test -e inc/a.h || true'}");
        _w.Run();

        string why = _w.Write("inc/a.h", "").Rehit("why").Succeeds().Out;

        Assert.Contains("inc/a.h appeared", why);
        Assert.Matches(@"found by tracing: helper; the names in \./; the absence of inc/a\.h\n", why);
    }

    [Fact]
    [Trait("Rule", "TRACE-6")]
    public void Watch_follows_what_was_observed()
    {
        var watching = _w.TracedSteps("make: {out: o, run: 'cat lib/* > o'}").Write("lib/a", "1").Start("run", "--watch");
        Workspace.Await(() => watching.Err.Contains("watching"), "the first run");

        _w.Write("lib/a", "2");
        Workspace.Await(() => _w.Shell("cat o").Out == "2", "the run after an edit");
        _w.Write("lib/b", "3");
        Workspace.Await(() => _w.Shell("cat o").Out == "23", "the run after a new file");
    }

    [Fact]
    public void Force_forget_pin_and_the_time_saved_work_as_for_any_job()
    {
        _w.TracedSteps("make: {out: o, run: 'sleep 0.3; cat help$(echo er) > /dev/null; echo $RANDOM$RANDOM > o'}").Run();
        string first = _w.Read("o");

        _w.Run("--force").RanOnly("make");
        string forced = _w.Read("o");
        _w.Shell("rehit pin make && rehit prune --all && rm o").Succeeds();
        var hit = _w.Run();

        Assert.Equal((0, forced), (hit.Ran.Length, _w.Read("o")));
        Assert.NotEqual(first, forced);
        Assert.InRange(hit["make"].SavedSeconds, 0.3, 100);
        _w.Rehit("forget", "make").Succeeds();
        Assert.Equal("forgotten", _w.Run().RanOnly("make"));
    }

    [Fact]
    [Trait("Rule", "RUN-8")]
    public void Two_checkouts_run_a_traced_job_once()
    {
        _w.TracedSteps("make: {out: o, run: 'echo ran >> ~/runs; until test -e ~/go; do sleep 0.02; done; cat hel?er > o'}");
        using var other = _w.CopyOf("helper");
        var first = _w.Start("run");
        _w.AwaitFile(_w.Home("runs"));
        var second = other.Start("run");
        other.AwaitFile(".rehit");

        _w.Write(_w.Home("go"), "");

        first.Wait().Succeeds();
        second.Wait().Succeeds();
        Assert.Equal(("1", 1), (other.Read("o"), _w.Runs().Length));
    }

    [Fact]
    [Trait("Rule", "TRACE-11")]
    public void A_launched_job_is_traced_on_its_node()
    {
        // The launcher reads a file of the root too, which is no observation of the job's.
        _w.Write(_w.Outside("bin/submit"), "#!/bin/sh\ncat queue; exec setsid -w \"$@\"", executable: true).Write("queue", "");
        Assert.DoesNotContain("warning", _w.TracedSteps(ReadsHelper).Run("--launch", "submit").Err);

        _w.Write("queue", "edited").Run("--launch", "submit").RanOnly();

        Assert.Equal("helper changed", _w.Write("helper", "2").Run("--launch", "submit").RanOnly("make"));
    }
}
