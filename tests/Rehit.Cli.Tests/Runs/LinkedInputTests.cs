namespace Rehit.Cli.Tests.Runs;

[Trait("Rule", "KEY-3")]
public sealed class LinkedInputTests
{
    [Theory]
    [InlineData("{in: d/a, out: o, run: ln d/a o}")]
    [InlineData("{in: d/, out: o/, run: cp -al d/. o}")]
    [InlineData("{in: d/a, matrix: {k: [1, 2, 3]}, out: o$k, run: ln d/a $out}")]
    public void A_job_that_links_to_its_input_is_stored_each_time_it_runs(string step)
    {
        using var w = new Workspace().Steps($"link: {step}").Write("d/a", "1");
        w.Shell("ln -s a d/alias").Succeeds();

        Assert.DoesNotContain("not stored", w.Run().Err);
        Assert.Empty(w.Run().Ran);
        Assert.DoesNotContain("not stored", w.Run("--force").Err);
        Assert.DoesNotContain("not stored", w.Write("d/a", "2").Run().Err);
        Assert.Empty(w.Run().Ran);
    }

    [Theory]
    [InlineData("chmod u+r d; cp d o")]
    [InlineData("chmod +x d; cp d o")]
    [InlineData("cp -p d ~/d; echo -n 2 > d; cp d o; cp -p ~/d d")]
    public void A_change_of_status_alone_is_not_stored_and_no_exclusion_is_advised(string script)
    {
        using var w = new Workspace().Steps($"make: {{in: d, out: o, run: {script}}}").Write("d", "1");

        string warning = w.Run().Err;

        Assert.Contains("not stored: the status of d changed", warning);
        Assert.Contains("chmod", warning);
        Assert.DoesNotContain("exclude", warning);
    }

    [Fact]
    public void Removing_an_old_link_does_not_excuse_an_edit_that_was_undone()
    {
        using var w = new Workspace().Steps("make: {in: d, out: o, run: ln d o}").Write("d", "1");
        w.Run();

        var report = w.Edit("rehit.yaml", "ln d o", "cp -p d ~/d; echo -n 2 > d; cp d o; cp -p ~/d d").Run();

        Assert.Contains("not stored", report.Err);
    }

    [Fact]
    public void A_link_does_not_excuse_other_bytes_under_the_same_mtime()
    {
        using var w = new Workspace().Steps("make: {in: d, out: o, run: cp -p d ~/d; ln d o; echo -n 2 > d; touch -r ~/d d}");

        Assert.Contains("not stored: d changed while it ran", w.Write("d", "1").Run().Err);
    }
}
