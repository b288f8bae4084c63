using System.Globalization;
using Rehit.Cli.Tests.Runs;
using static Rehit.Cli.Tests.Graph.GraphProject;

namespace Rehit.Cli.Tests.Graph;

/// <summary>How many jobs run at once, and how often they start.</summary>
public sealed class LimitTests : IDisposable
{
    private readonly Workspace _w = new();

    public void Dispose() => _w.Dispose();

    [Theory]
    [Trait("Rule", "GRAPH-8")]
    [InlineData(2)]
    [InlineData(64)]
    public void A_job_that_takes_all_cores_runs_alone(int cpus)
    {
        _w.Graph($$"""
            heavy: {matrix: {n: [1, 2, 3]}, cpus: {{cpus}}, run: mkdir ~/alone; sleep 0.1; rmdir ~/alone}
            light: {run: mkdir ~/alone; sleep 0.1; rmdir ~/alone}
            """);

        Assert.Equal(4, _w.Run("-j", "2").Ran.Length);
    }

    [Fact]
    [Trait("Rule", "GRAPH-8")]
    public void Jobs_that_take_no_core_run_side_by_side_whatever_the_number_of_cores()
    {
        _w.Graph($"""
            call:
              matrix:
                n: [1, 2, 3, 4]
              cpus: 0
              run: touch ~/$n; for other in 1 2 3 4; do {WaitFor("$other")}; done
            """);

        Assert.Equal(4, _w.Run("-j", "1").Ran.Length);
    }

    [Fact]
    [Trait("Rule", "GRAPH-8")]
    public void A_rate_spaces_retries_too_and_is_not_keyed_nor_paid_by_hits()
    {
        _w.Graph("""
            call:
              matrix: {n: [1, 2]}
              rate: 60/min
              retries: 1
              run: date +%s.%N >> ~/runs; if [ $n = 1 ] && mkdir ~/tried; then exit 1; fi; touch "$out"
              out: $n.txt
            """);
        double began = (DateTime.UtcNow - DateTime.UnixEpoch).TotalSeconds;

        var starts = _w.Run().Started.Select(line => double.Parse(line, CultureInfo.InvariantCulture) - began).Order().ToList();

        // A busy machine can only make a start later.
        Assert.Equal(3, starts.Count);
        Assert.All(starts.Index(), start => Assert.True(start.Item >= start.Index, $"start {start}"));
        Assert.Equal(2, _w.Edit("rehit.yaml", "rate: 60/min", "rate: 1/h\n    cpus: 3").Run().With("hit").Length);
    }

    [Fact]
    [Trait("Rule", "GRAPH-11")]
    public void Many_steps_and_a_large_number_of_jobs_fit_a_low_limit_of_open_files()
    {
        _w.Graph(string.Join('\n', Enumerable.Range(0, 300).Select(i => $"s{i}: {{run: echo > o/{i}.txt, out: o/{i}.txt}}")));

        _w.Shell("ulimit -n 256; rehit run -j 200").Succeeds();

        Assert.Equal(300, Directory.GetFiles(_w.PathOf("o")).Length);
        Assert.Equal(300, _w.Run().With("hit").Length);
    }
}
