using System.Diagnostics;

namespace Rehit.Integration.Tests.Examples;

/// <summary>Runs the examples of the library as real processes, and reads what they say ran.</summary>
public class LibraryExampleTests
{
    [Fact]
    public async Task The_quick_start_hits_by_congruence_and_after_a_restart()
    {
        using var folder = new TempFolder();

        Assert.Collection(
            await RunAsync(folder, "quickstart"),
            Line("counting..."),
            Line("6"),
            Line("searching..."),
            Line("'quick brown fox': brown & fox & quick. Ran (New)"),
            Line("'  quick   brown fox': brown & fox & quick. Hit (Congruent): "));
        Assert.Collection(
            await RunAsync(folder, "quickstart"),
            Line("6"),
            Line("'quick brown fox': brown & fox & quick. Hit (Exact)"),
            Line("'  quick   brown fox': brown & fox & quick. Hit (Congruent): "));
    }

    [Fact]
    public async Task The_image_builder_runs_each_needed_step_once_and_resumes_a_pending_one()
    {
        using var folder = new TempFolder();

        var first = await RunAsync(folder, "image-builder");

        Assert.Collection(
            first,
            Line("1. "),
            Line("download the layer of base"),
            Line("run sh bin/install shout"),
            Line("downloading shout"),
            Line("run sh bin/shout"),
            Line("run mv object app"),
            Line("app: HELLO"),
            Line("the debug branch is pending: True"),
            Line("2. "),
            Line("run sh bin/install shout; ls"),
            Line("tools: install shout"),
            Line("3. "),
            Line("Hit (Exact)"),
            Line("app: HELLO"),
            Line("4. "),
            Line("run echo $SECRET"),
            Line("signature: 1227855454 14"),
            Line("without it: WouldRun (Token)"),
            Line("with it: Hit (Exact)"),
            Line("5. "),
            Line("reuse the layer of mirror"),
            Line("source: hello"),
            Line("6. "),
            Line("dotnet run -- cat "));
        Assert.Equal(first.Where(line => !IsWork(line)), await RunAsync(folder, "image-builder"));

        var resume = first[^1].Split(' ')[^3..];
        Assert.Equal(["run echo symbols > debug", "debug: symbols"], await RunAsync(folder, "image-builder", resume));
        Assert.Equal(["debug: symbols"], await RunAsync(folder, "image-builder", resume));

        static bool IsWork(string line) => line.Split(' ')[0] is "download" or "reuse" or "run" or "downloading";
    }

    private static Action<string> Line(string start) => line => Assert.StartsWith(start, line);

    private static async Task<string[]> RunAsync(TempFolder folder, string example, params string[] args)
    {
        var tests = new DirectoryInfo(AppContext.BaseDirectory);
        var program = Path.Combine(tests.Parent.Parent.FullName, example, tests.Name, $"{example}.dll");
        using var process = Process.Start(new ProcessStartInfo("dotnet", [program, .. args])
        {
            WorkingDirectory = folder.Path,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        });
        var (output, errors) = (process.StandardOutput.ReadToEndAsync(), process.StandardError.ReadToEndAsync());
        await process.WaitForExitAsync();

        Assert.Equal("", await errors);
        Assert.Equal(0, process.ExitCode);
        return (await output).Split('\n', StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries);
    }
}
