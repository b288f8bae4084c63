namespace Rehit.Cli.Tests;

[Trait("Rule", "RUN-12")]
public sealed class WatchTests : IDisposable
{
    private const string Pipeline = """
        steps:
          copy: {each: src/*.txt, run: 'cp "$item" "$out"', out: src/$stem.out}
          join: {in: src/*.out, run: 'cat "$@" > "$out"', out: all.md}
        """;

    private readonly Workspace _w = new();
    private RunningProgram _watch;

    public void Dispose() => _w.Dispose();

    [Fact]
    public void Each_change_of_an_input_or_the_pipeline_runs_again_and_outputs_never_do()
    {
        _watch = _w.Write("rehit.yaml", Pipeline).Write("src/a.txt", "a").Start("run", "--watch");
        AwaitRuns(1);

        _w.Write("unrelated", "x").Write("src/a.txt", "edited");
        AwaitRuns(2);
        _w.Write("src/b.txt", "+new");
        AwaitRuns(3);
        Assert.Equal("edited+new", _w.Read("all.md"));
        _w.Write("rehit.yaml", Pipeline.Replace("each:", "eahc:"));
        AwaitRuns(4);
        _w.Write("rehit.yaml", Pipeline.Replace("cat ", "tac "));
        AwaitRuns(5);
        _watch.Signal(2);

        string shown = _watch.Wait().Exits(130).Err;
        Assert.Contains("did you mean 'each'?", shown);
        Assert.Equal(
            [
                "rehit: src/a.txt changed", "rehit: src/b.txt changed", "rehit: the pipeline changed",
                "rehit: the pipeline changed",
            ],
            shown.Split('\n').Where(line => line.StartsWith("rehit: ") && line.EndsWith(" changed")));
    }

    [Fact]
    public void Job_that_writes_its_own_input_does_not_loop()
    {
        _watch = _w.Write("rehit.yaml", "steps: {a: {in: src, run: echo x >> src/log}}").Write("src/a", "")
            .Start("run", "--watch");

        AwaitRuns(1);

        Assert.Equal("x\nx\n", _w.Read("src/log"));
        Assert.Contains("src/log changed during two runs in a row", _watch.Err);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public void A_file_that_is_saved_during_several_runs_in_a_row_is_not_dropped(int version)
    {
        _watch = _w.Write("source", "0").Write("rehit.yaml", $"""
            version: {version}
            steps:
              copy:
                in: source
                out: copy.txt
                run: n=$(cat source); echo -n $n > copy.txt; touch ~/read-$n; until [ -e ~/go-$n ]; do sleep 0.02; done
            """).Write("../home/go-3", "").Start("run", "--watch");
        for (int save = 0; save < 3; save++)
        {
            Workspace.Await(() => _w.Exists($"../home/read-{save}") || _watch.Err.Contains("watching for"), $"run {save}");
            _w.Write("source", $"{save + 1}").Write($"../home/go-{save}", "");
        }

        AwaitRuns(1);

        Assert.Equal("3", _w.Read("copy.txt"));
    }

    private void AwaitRuns(int count)
    {
        Workspace.Await(() => _watch.HasExited || _watch.Err.AsSpan().Count("watching for changes") >= count, $"run {count}");
        Assert.False(_watch.HasExited, _watch.Err);
    }
}
