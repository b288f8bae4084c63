namespace Rehit.Cli.Tests.Runs;

[Trait("Rule", "RUN-4")]
public sealed class ExcludedFolderTests
{
    [Fact]
    public void Steps_after_a_folder_of_excluded_files_are_stored_and_hit_elsewhere()
    {
        using var w = new Workspace().Steps("""
            make: {in: n, out: [dist/, "!**/*.pyc"], run: mkdir -p dist/cache; echo a > dist/a.py; cp n dist/cache/a.pyc}
            named: {in: steps.make, out: named, run: cat dist/a.py > named; touch dist/cache/b.pyc}
            globbed: {in: [dist/, "!**/*.pyc"], out: globbed, run: cat dist/a.py > globbed}
            """).Write("n", "1");

        Assert.DoesNotContain("not stored", w.Run().Err);
        Assert.All(w.Run().Rows, static row => Assert.Equal("up to date", row.Reason));
        Assert.Equal(["make"], w.Write("n", "2").Run().Ran);
        using var other = w.CopyOf("n");
        Assert.Empty(other.Run().Ran);
    }

    [Fact]
    public void A_job_that_adds_a_folder_of_excluded_files_to_its_inputs_is_stored()
    {
        using var w = new Workspace().Steps("""
            test: {in: [src/, "!**/*.pyc"], out: o, run: mkdir -p src/cache; touch src/cache/a.pyc o}
            """).Write("src/a.py", "");
        using var other = w.CopyOf("src");

        Assert.DoesNotContain("not stored", w.Run().Err);
        Assert.Empty(other.Run().Ran);
    }

    [Theory]
    [InlineData("touch dist/a", "dist dist/a")]
    [InlineData("exit 0", "dist")]
    public void A_users_excluded_file_does_not_put_its_folder_in_the_result(string script, string expected)
    {
        using var w = new Workspace().Steps($$"""
            make: {out: [dist/, "!**/*.pyc"], run: {{script}}}
            after: {in: steps.make, out: after, run: touch after}
            """).Write("dist/mine/deep/x.pyc", "mine");
        w.Run();
        using var other = w.CopyOf();

        Assert.Empty(other.Run().Ran);
        Assert.Equal(expected, other.Shell("echo -n $(find dist)").Out);
        Assert.Equal("up to date", w.Run()["make"].Reason);
        Assert.Equal(["make"], other.Run("--force", "make").Ran);
        Assert.Empty(other.Run().Ran);
    }
}
