using Rehit.Cli.Tests.Runs;

namespace Rehit.Cli.Tests.Graph;

/// <summary>Jobs that are settled by the status of their files alone.</summary>
[Trait("Rule", "GRAPH-13")]
public sealed class UnchangedJobTests : IDisposable
{
    private readonly Workspace _w = new();

    public UnchangedJobTests()
    {
        _w.Env["MODEL"] = "small";
        _w.Files("src/a", "src/b").Write("tool", "#!/bin/sh\ncat \"$1\"; echo $MODEL\n", executable: true).Graph("""
            ask: {each: src/*, env: MODEL, run: ./tool "$item" > "$out", out: out/$stem.txt}
            all: {in: steps.ask, run: cat "$@" > all.txt, out: all.txt}
            """);
    }

    public void Dispose() => _w.Dispose();

    [Theory]
    [InlineData("rehit -C ../other forget ask", "", 2)]
    [InlineData("MODEL=big rehit run; MODEL=big rehit run", "", 0)]
    [InlineData("rm -r $REHIT_STORE", "", 3)]
    [InlineData("mv $REHIT_STORE ../old; rehit exec -- true", "", 3)]
    [InlineData("rehit prune --all", "", 3)]
    [InlineData("echo '# edited' >> tool", "", 2)]
    [InlineData("cp -p src/a ../a; echo -n src/A > src/a; touch -r ../a src/a", "", 2)]
    [InlineData("echo new > src/c", "", 2)]
    [InlineData("sed -i 's/> all.txt/>all.txt/' rehit.yaml", "", 1)]
    [InlineData("", "--verify", 3)]
    [InlineData("", "--force", 3)]
    public void Whatever_a_full_lookup_would_notice_is_noticed(string change, string option, int runs)
    {
        _w.Shell("cp -r . ../other; rehit run; rehit -C ../other run").Succeeds();
        Settle();
        _w.Shell(change).Succeeds();

        Assert.Equal(runs, _w.Run(option.Split(' ', StringSplitOptions.RemoveEmptyEntries)).Ran.Length);
        Assert.Equal(_w.Shell("for f in src/*; do ./tool $f; done").Out, _w.Read("all.txt"));
    }

    [Fact]
    public void A_changed_variable_is_noticed()
    {
        Settle();
        _w.Env["MODEL"] = "big";

        Assert.Equal(3, _w.Run().Ran.Length);
    }

    [Fact]
    public void A_result_that_another_checkout_forced_takes_the_place_of_ours()
    {
        _w.Graph("roll: {run: head -c 16 /dev/urandom | base64 > roll.txt, out: roll.txt}");
        Settle();
        using var other = _w.CopyOf();
        other.Run("--force");

        Assert.Empty(_w.Run().Ran);
        Assert.Equal(other.Read("roll.txt"), _w.Read("roll.txt"));
    }

    [Fact]
    public void An_edited_output_is_repaired_and_only_its_job_is_looked_up()
    {
        Settle();

        Assert.Empty(_w.Write("out/a.txt", "edited").Run().Ran);
        Assert.Equal("src/asmall\n", _w.Read("out/a.txt"));
    }

    [Fact]
    public void A_result_still_expires()
    {
        _w.Graph("poll: {ttl: 4s, run: date +%N > now.txt, out: now.txt}");
        Settle();

        Workspace.Await(() => _w.Run()["poll"].Reason == "expired", "the result to expire");
    }

    [Fact]
    public void A_withdrawn_declaration_stops_serving()
    {
        _w.Edit("rehit.yaml", "env: MODEL", "trace: false, env: MODEL").Run();
        _w.Shell("echo '# edited' >> tool; rehit same ask").Succeeds();
        Settle();
        File.Delete(_w.PathOf("rehit.same.yaml"));

        Assert.Equal(2, _w.Run().Ran.Length);
    }

    [Fact]
    public void A_damaged_record_costs_only_a_lookup()
    {
        Settle();
        string expected = _w.Read("all.txt");
        var memories = Directory.GetFiles(_w.PathOf(".rehit/steps")).ToDictionary(file => file, File.ReadAllBytes);
        for (int tenth = 0; tenth < 10; tenth++)
        {
            foreach (var (file, bytes) in memories)
            {
                byte[] damaged = [.. bytes];
                damaged[(bytes.Length - 1) * (tenth + 1) / 10] ^= 0x10;
                File.WriteAllBytes(file, damaged);
            }

            Assert.Empty(_w.Run().Ran);
            Assert.Equal(expected, _w.Read("all.txt"));
        }
    }

    [Fact]
    public void Pushing_uploads_settled_jobs()
    {
        Settle();
        _w.Run("--push", _w.Outside("shared"));

        Assert.Empty(_w.Run("--store", _w.Outside("empty"), "--remote", _w.Outside("shared")).Ran);
    }

    /// <summary>Runs until a run does not open the store, which takes until the files are old enough to trust.</summary>
    private void Settle()
    {
        Workspace.Require("strace");
        _w.Run();
        for (int run = 0; run < 7; run++)
        {
            Thread.Sleep(60 << run);
            _w.Shell("rehit run && strace -f -e trace=open,openat -o ../calls rehit run").Succeeds();
            if (!File.ReadAllText(_w.Outside("calls")).Contains(Path.Join(_w.Store, "index")))
            {
                return;
            }
        }

        Assert.Fail("Every run opened the store.");
    }
}
