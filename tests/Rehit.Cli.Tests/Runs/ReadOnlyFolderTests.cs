namespace Rehit.Cli.Tests.Runs;

[Trait("Rule", "RUN-2")]
public sealed class ReadOnlyFolderTests
{
    [Theory]
    [InlineData("mod/")]
    [InlineData("mod/pkg/v1/a.go")]
    public void A_step_that_left_read_only_folders_runs_again_and_is_restored(string output)
    {
        using var w = new Workspace { IsUnprivileged = true }.Steps($$"""
            fetch: {in: n, out: {{output}}, run: chmod -R u+w mod; mkdir -p mod/pkg/v1; cp n mod/pkg/v1/a.go; chmod -R a-w mod}
            """);
        w.Write("n", "1").Run();

        Assert.Equal(["fetch"], w.Write("n", "2").Run().Ran);
        Assert.Empty(w.Write("n", "1").Run().Ran);
        Assert.Equal("1", w.Read("mod/pkg/v1/a.go"));
    }

    [Fact]
    public void The_read_only_folders_of_a_job_that_is_gone_are_removed()
    {
        using var w = new Workspace { IsUnprivileged = true }.Steps(
            "fetch: {matrix: {k: [a, b]}, out: mod/$k/, run: mkdir $out/v1; touch $out/v1/go; chmod -R a-w $out}");
        w.Run();

        w.Edit("rehit.yaml", "a, b", "a").Run();

        Assert.Equal((true, false), (w.Exists("mod/a/v1/go"), w.Exists("mod/b")));
    }

    [Fact]
    public void A_step_that_left_what_cannot_even_be_read_runs_again()
    {
        using var w = new Workspace { IsUnprivileged = true }.Steps(
            "make: {out: o/, run: mkdir o/work; touch o/work/f; chmod 0 o/work/f o/work}");
        Assert.Contains("not stored", w.Run().Err);

        Assert.Equal(["make"], w.Run().Ran);
    }
}
