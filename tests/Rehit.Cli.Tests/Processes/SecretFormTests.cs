using Rehit.Cli.Tests.Runs;

namespace Rehit.Cli.Tests;

[Trait("Rule", "RUN-10")]
public sealed class SecretFormTests
{
    [Theory]
    [InlineData("made-up-token\n", "printf %s $TOKEN")]
    [InlineData("  made-up-token\r\n", "printf %s $TOKEN | tr -d '\\r'")]
    [InlineData("made-up\ntoken\n", "echo $TOKEN")]
    [InlineData("made-up\r\ntoken\r\n", "echo \"$TOKEN\" | tr -d '\\r'")]
    [InlineData("made-up\ntoken\n", "printf %s \"$TOKEN\" | sed -z 's/\\n/\\\\n/g'")]
    public void Logs_and_outputs_are_searched_for_the_same_forms(string value, string print)
    {
        using Workspace w = new();
        w.Env["TOKEN"] = value;
        w.Steps($"leak:\n  secrets: TOKEN\n  out: o\n  run: |\n    {print} | tee o");

        var report = w.Run();

        Assert.Contains("its output o contains the secret TOKEN", report.Err);
        Assert.DoesNotContain("made-up", report.Out);
        w.Shell($"! grep -r made-up '{w.Store}' .rehit").Succeeds();
    }

    [Fact]
    public void A_name_that_holds_a_form_is_masked_in_the_warning()
    {
        using Workspace w = new();
        w.Env["TOKEN"] = "made-up-token\n";

        var report = w.Steps("leak: {secrets: TOKEN, out: o/, run: touch o/$TOKEN}").Run();

        Assert.Contains("its output o/*** contains the secret TOKEN", report.Err);
    }
}
