using Rehit.Cli.Tests.Runs;
using static Rehit.Cli.Tests.Graph.GraphProject;

namespace Rehit.Cli.Tests.Graph;

/// <summary>What a user sees and does while jobs are running.</summary>
public sealed class LongRunTests : IDisposable
{
    private readonly Workspace _w = new();

    public void Dispose() => _w.Dispose();

    [Fact]
    [Trait("Rule", "GRAPH-9")]
    public void An_edit_of_a_shared_input_costs_only_the_job_that_is_running()
    {
        _w.Files("src/a", "src/b", "src/c", "src/d").Write("prompt", "old").Graph($"""
            ask:
              each: src/*
              in: prompt
              run: if [ $stem = b ]; then touch ~/began; {WaitFor("edited")}; fi; cp prompt "$out"
              out: answers/$stem.txt
            """);
        var run = _w.Start("run", "-j", "1");
        _w.AwaitFile(_w.Home("began"));
        _w.Write("prompt", "new").Write(_w.Home("edited"), "");

        Assert.Contains("ask src/b succeeded but is not stored", run.Wait().Succeeds().Err);
        Assert.Equal(["ask src/a", "ask src/b"], _w.Run().Ran);
        Assert.Equal(["ask src/b", "ask src/c", "ask src/d"], _w.Write("prompt", "old").Run().Ran);
    }

    [Theory]
    [Trait("Rule", "GRAPH-12")]
    [InlineData("", "run --logs live")]
    [InlineData("version: 2\n", "run")]
    public void Live_lines_come_while_the_job_runs_with_its_name_and_without_secrets(string version, string line)
    {
        _w.Env["TOKEN"] = "very-secret-value";
        _w.Steps($"""
            train:
              secrets: TOKEN
              run: echo "epoch 1 $TOKEN"; echo slow >&2; {WaitFor("seen")}; printf done
            """).Write("rehit.yaml", version + _w.Read("rehit.yaml"));
        var run = _w.Start(line.Split(' '));

        Workspace.Await(() => run.HasExited || (run.Out.Contains("train | epoch") && run.Err.Contains("train | slow")), "lines");
        _w.Write(_w.Home("seen"), "");

        var result = run.Wait().Succeeds();
        Assert.Matches(@"^train \| epoch 1 \S+\ntrain \| done\n$", result.Out);
        Assert.DoesNotContain("very-secret", result.Out);
    }
}
