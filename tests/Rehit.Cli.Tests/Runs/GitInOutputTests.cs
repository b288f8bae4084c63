namespace Rehit.Cli.Tests.Runs;

[Trait("Rule", "RUN-4")]
public sealed class GitInOutputTests
{
    private const string Clone = "clone: {in: n, out: v/, run: git clone -q ~/up v}";
    private const string Listing = "find v/mine/.git -type f -printf '%p %i %T@\\n' | sort";

    [Fact]
    public void A_git_folder_that_the_job_made_is_stored_restored_and_removed()
    {
        using var w = WithUpstream(Clone);
        w.Run();

        var again = w.Write("n", "2").Run();
        using var other = w.CopyOf("n");

        Assert.Equal(["clone"], again.Ran);
        Assert.DoesNotContain("warning", again.Err);
        Assert.Empty(other.Run().Ran);
        Assert.Equal("first\n", other.Shell("git -C v --git-dir=.git log --format=%s").Succeeds().Out);
        Assert.Equal("up to date", other.Run()["clone"].Reason);
        Assert.Equal(["clone"], other.Write("n", "3").Run().Ran);
        Assert.Empty(other.Displaced());
    }

    [Theory]
    [InlineData("v/")]
    [InlineData("v/*")]
    public void It_comes_through_a_remote(string output)
    {
        using var w = WithUpstream(Clone.Replace("out: v/", $"out: {output}"));
        w.Env["REHIT_PUSH"] = Directory.CreateDirectory(w.Outside("remote")).FullName;
        w.Run();
        w.Shell($"rm -rf v '{w.Store}'").Succeeds();

        var report = w.Run("--frozen");

        Assert.DoesNotContain("warning", report.Err);
        Assert.True(w.Exists("v/.git/HEAD"));
    }

    [Fact]
    public void The_users_own_clone_is_neither_stored_nor_touched()
    {
        using var w = WithUpstream("make: {in: n, out: v/, run: cp n v/n}");
        string before = w.Shell($"git init -q v/mine; {Listing}").Succeeds().Out;

        w.Run();
        w.Write("n", "2").Run();
        w.Write("n", "1").Run();
        using var other = w.CopyOf("n");

        Assert.Equal(before, w.Shell(Listing).Out);
        Assert.Equal("up to date", w.Run()["make"].Reason);
        Assert.Empty(other.Run().Ran);
        Assert.Equal("v\nv/n\n", other.Shell("find v").Out);
    }

    [Fact]
    public void A_clone_that_the_user_put_in_place_of_the_jobs_is_not_touched()
    {
        using var w = WithUpstream("make: {in: n, out: v/, run: test -e v/mine/.git || git clone -q ~/up v/mine}");
        w.Run();
        string before = w.Shell($"rm -rf v/mine; git clone -q ~/up v/mine; git -C v/mine branch work; {Listing}").Succeeds().Out;

        Assert.Empty(w.Run().Ran);
        Assert.Equal(["make"], w.Write("n", "2").Run().Ran);

        Assert.Equal(before, w.Shell(Listing).Out);
    }

    [Fact]
    public void A_job_that_replaces_a_clone_or_fails_after_cloning_owns_the_new_one()
    {
        using var w = WithUpstream("clone: {in: n, out: v/, run: rm -rf v; git clone -q ~/up v; false}");
        w.Shell("git clone -q ~/up v").Succeeds();
        w.RunExiting(1);

        Assert.Equal(["clone"], w.Steps(Clone).Run().Ran);
    }

    [Fact]
    [Trait("Rule", "FILE-5")]
    public void Later_steps_never_see_it()
    {
        using var w = WithUpstream("""
            clone: {in: n, out: v/, run: git clone -q ~/up v; cp n v/.git/n; git init -q v/bare}
            named: {in: steps.clone, out: named.txt, run: echo "$@" > "$out"}
            globbed: {in: v/, out: globbed.txt, run: echo "$@" > "$out"}
            """);
        w.Run();

        Assert.Equal(["clone"], w.Write("n", "2").Run().Ran);
        Assert.DoesNotContain(".git", w.Read("named.txt") + w.Read("globbed.txt"));
    }

    [Fact]
    [Trait("Rule", "RUN-2")]
    public void It_goes_with_the_job_that_made_it()
    {
        using var w = WithUpstream("clone: {matrix: {k: [a, b, c]}, out: v/$k/, run: git clone -q ~/up $out}");
        w.Run();

        var report = w.Edit("rehit.yaml", "a, b, c", "a, b").Run();

        Assert.All(report.Rows, static row => Assert.Equal("up to date", row.Reason));
        Assert.Equal((true, false), (w.Exists("v/a/.git/HEAD"), w.Exists("v/c")));
    }

    private static Workspace WithUpstream(string steps)
    {
        Workspace.Require("git");
        var w = new Workspace().Steps(steps).Write("n", "1");
        w.Shell("git init -q ~/up; cd ~/up; echo a > a; git add a; "
            + "git -c user.name=t -c user.email=t@example.com commit -qm first").Succeeds();
        return w;
    }
}
