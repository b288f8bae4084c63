namespace Rehit.Cli.Tests.Runs;

/// <summary>Jobs that call rehit themselves.</summary>
[Trait("Rule", "RUN-8")]
public sealed class NestedRunTests : IDisposable
{
    private readonly Workspace _w = new();

    public void Dispose() => _w.Dispose();

    [Theory]
    [InlineData("rehit exec --out z.txt -- rehit exec --out z.txt -- touch z.txt")]
    [InlineData("rehit exec --out z.txt -- env -i PATH=$PATH HOME=$HOME sh -c 'rehit exec --out z.txt -- touch z.txt'")]
    [InlineData("rehit run")]
    public void A_call_for_work_that_its_own_caller_holds_fails_and_names_the_output(string line)
    {
        var result = _w.Steps("a: {run: rehit run a, out: z.txt, pass: [REHIT_STORE, DOTNET_ROOT]}").Shell(line);

        Assert.NotEqual(0, result.ExitCode);
        Assert.Matches("z.txt.* is in use by the job that called this rehit", result.Err);
    }

    [Fact]
    public void A_call_for_other_work_succeeds()
    {
        _w.Shell("rehit exec --out z.txt -- sh -c 'rehit exec --out y.txt -- touch y.txt; cp y.txt z.txt'").Succeeds();

        Assert.True(_w.Exists("z.txt"));
    }
}
