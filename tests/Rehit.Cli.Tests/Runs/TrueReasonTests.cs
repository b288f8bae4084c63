namespace Rehit.Cli.Tests.Runs;

[Trait("Rule", "WHY-1")]
public sealed class TrueReasonTests : IDisposable
{
    private readonly Workspace _w = new Workspace().Steps("roll: {run: head -c 16 /dev/urandom > roll.bin, out: roll.bin}");

    public void Dispose() => _w.Dispose();

    [Fact]
    public void An_audited_job_whose_output_differs_is_not_said_to_be_the_same()
    {
        _w.Run();

        var report = _w.Run("--audit");

        Assert.Equal(["roll"], report.Ran);
        Assert.DoesNotContain("same output", report.Err + report["roll"].Reason);
    }

    [Theory]
    [InlineData("rehit forget roll", "forgotten")]
    [InlineData("rehit forget roll; rehit run; rehit prune --all", "evicted")]
    [InlineData("rehit run --force; rehit prune --all", "evicted")]
    [InlineData("rehit forget roll; rehit run; rehit forget roll; rehit prune --all", "forgotten")]
    public void The_reason_is_the_last_thing_that_happened_to_the_result(string history, string reason)
    {
        _w.Run();
        _w.Shell($"set -e; {history}; rm roll.bin").Succeeds();

        Assert.StartsWith(reason, _w.Run()["roll"].Reason);
    }
}
