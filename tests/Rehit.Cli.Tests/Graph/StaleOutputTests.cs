using Rehit.Cli.Tests.Runs;
using static Rehit.Cli.Tests.Graph.GraphProject;

namespace Rehit.Cli.Tests.Graph;

[Trait("Rule", "GRAPH-10")]
public sealed class StaleOutputTests : IDisposable
{
    private const string Build = """
        cc: {each: src/*.c, run: cp "$item" "$out", out: obj/$stem.o}
        ccgen: {each: gen/*.c, run: cp "$item" "$out", out: obj/$stem.o}
        link: {in: obj/*.o, run: cat "$@" > app.bin, out: app.bin}
        """;

    private readonly Workspace _w = new Workspace().Files("src/a.c", "src/b.c", "gen/g.c");

    public void Dispose() => _w.Dispose();

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public void The_object_of_a_deleted_source_is_not_linked(int version)
    {
        (version == 1 ? _w.Steps(Build) : _w.Graph(Build)).Run();
        File.Delete(_w.PathOf("src/b.c"));

        _w.Run();

        Assert.Equal("src/a.cgen/g.c", _w.Read("app.bin"));
        Assert.False(_w.Exists("obj/b.o"));
    }

    [Fact]
    public void It_is_gone_even_if_the_readers_only_edge_was_to_the_job_that_has_gone()
    {
        _w.Graph(Build.Replace("in: obj/*.o, run: cat", "in: [obj/b*.o, src/a.c], run: cat")).Run();
        File.Delete(_w.PathOf("src/b.c"));

        _w.Run("link");

        Assert.Equal("src/a.c", _w.Read("app.bin"));
    }

    [Fact]
    public void It_is_no_item_that_could_clash_with_the_output_that_replaces_it()
    {
        _w.Graph("""
            export: {run: echo > "$out", out: tables/all.csv}
            chart: {each: tables/*, run: cp "$item" "$out", out: charts/$stem.svg}
            """).Run();
        _w.Edit("rehit.yaml", "all.csv", "all.tsv");

        _w.Rehit("graph").Succeeds();
        Assert.Equal(["export"], _w.Run("--dry-run").With("would-run"));
        Assert.Equal(["export", "chart tables/all.tsv"], _w.Run().Ran);
        Assert.False(_w.Exists("tables/all.csv"));
    }

    [Fact]
    public void What_a_killed_job_wrote_is_gone_too()
    {
        _w.Graph(Build.Replace("src/*.c, run: cp \"$item\" \"$out\"", "src/*.c, run: sh slow.sh \"$item\" \"$out\", in: slow.sh"))
            .Write("slow.sh", $"cp $1 $2; if [ $1 = src/b.c ]; then touch ~/began; {WaitFor("never")}; fi");
        var run = _w.Start("run");
        _w.AwaitFile(_w.Home("began"));
        run.Signal(9);
        run.Wait();
        File.Delete(_w.PathOf("src/b.c"));

        _w.Run();

        Assert.Equal("src/a.cgen/g.c", _w.Read("app.bin"));
    }

    [Fact]
    public void The_outputs_of_a_deleted_step_stay_with_a_warning_even_after_a_partial_run()
    {
        _w.Graph(Build).Run();
        _w.Run("cc");

        var report = _w.Graph(string.Join('\n', Build.Split('\n').Where(line => !line.StartsWith("ccgen")))).Run();

        Assert.Contains("step 'ccgen' is gone, and has left obj/g.o", report.Err);
        Assert.True(_w.Exists("obj/g.o"));
    }

    [Fact]
    public void Without_the_memory_of_past_runs_a_likely_leftover_gets_a_warning()
    {
        _w.Graph(Build).Run();
        _w.Shell("rm -r .rehit src/b.c").Succeeds();

        Assert.Contains("obj/b.o looks like output of step 'cc'", _w.Run().Err);
    }
}
