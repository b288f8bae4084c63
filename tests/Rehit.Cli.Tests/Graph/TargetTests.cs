using Rehit.Cli.Tests.Runs;

namespace Rehit.Cli.Tests.Graph;

/// <summary>Which jobs a run is asked for.</summary>
public sealed class TargetTests : IDisposable
{
    private readonly Workspace _w = new Workspace().Files("src/a.txt", "src/b.txt", "src/c.txt").Graph("""
        summary: {each: src/*.txt, run: echo $stem >> ~/runs; cp "$item" "$out", out: summaries/$stem.md}
        embed: {each: steps.summary, run: cp "$item" "$out", out: summary/$stem.vec}
        """);

    public void Dispose() => _w.Dispose();

    [Theory]
    [Trait("Rule", "GRAPH-5")]
    [InlineData("summary/b.vec", "summary src/b.txt,embed summaries/b.md")]
    [InlineData("summary/[ab].vec", "summary src/a.txt,summary src/b.txt,embed summaries/a.md,embed summaries/b.md")]
    [InlineData("summaries", "summary src/a.txt,summary src/b.txt,summary src/c.txt")]
    [InlineData("summary", "summary src/a.txt,summary src/b.txt,summary src/c.txt")]
    public void A_target_runs_only_the_jobs_that_it_needs(string target, string jobs) =>
        Assert.Equal(jobs.Split(','), _w.Run(target).Ran);

    [Fact]
    [Trait("Rule", "GRAPH-5")]
    public void A_closing_slash_means_the_folder_and_not_the_step() => Assert.Equal(6, _w.Run("summary/").Ran.Length);

    [Theory]
    [Trait("Rule", "GRAPH-5")]
    [InlineData("summary/d.vec")]
    [InlineData("summary/d*.vec")]
    [InlineData("elsewhere/")]
    public void A_target_that_no_job_could_make_is_refused_before_anything_runs(string target)
    {
        var report = _w.RunExiting(2, target);

        Assert.Contains(target.TrimEnd('/'), report.Err);
        Assert.Empty(report.Started);
    }

    [Fact]
    [Trait("Rule", "GRAPH-7")]
    public void Only_and_limit_pick_jobs_and_leave_the_outputs_of_the_others_alone()
    {
        Assert.Equal(["summary src/b.txt"], _w.Run("summary", "--only", "src/b.*").Ran);
        Assert.Equal(["summary src/a.txt", "embed summaries/a.md"], _w.Run("--limit", "1").Ran);
        Assert.Equal(["summary src/c.txt"], _w.Run("summary", "--only", "src/c.txt", "--only", "src/a.txt").Ran);

        Assert.Equal(3, Directory.GetFiles(_w.PathOf("summaries")).Length);
    }

    [Fact]
    [Trait("Rule", "GRAPH-7")]
    public void Only_reads_paths_from_the_current_folder_and_picks_jobs_without_outputs()
    {
        _w.Files("p/app/source", "p/core/source").Graph("""
            test: {each: p/*/, matrix: {node: [20, 22]}, run: echo $stem $node >> ~/runs}
            """);

        Assert.Equal(["core 20", "core 22"], _w.Run("-C", "p/core", "--only", ".").Started.Order());
        Assert.Equal(["app 22"], _w.Run("--only", "node=22").Started);
    }

    [Fact]
    [Trait("Rule", "GRAPH-7")]
    public void A_job_that_needs_one_that_was_left_out_is_skipped()
    {
        _w.Write("rehit.yaml", _w.Read("rehit.yaml") + "  all: {in: steps.embed, run: cat \"$@\" > all.txt, out: all.txt}\n");

        Assert.Equal("skipped", _w.Run("--limit", "2")["all"].Outcome);
        Assert.False(_w.Exists("all.txt"));
    }

    [Fact]
    [Trait("Rule", "GRAPH-7")]
    public void A_pattern_that_picks_nothing_is_a_wrong_call()
    {
        var report = _w.RunExiting(2, "--only", "src/z*");

        Assert.Contains("--only 'src/z*' picks no job", report.Err);
        Assert.Empty(report.Started);
    }
}
