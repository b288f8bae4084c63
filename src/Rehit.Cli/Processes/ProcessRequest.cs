using Rehit.Cli.Terminal;

namespace Rehit.Cli.Processes;

/// <summary>What to run, and how.</summary>
/// <param name="Command">A program with its arguments, or the shell that is given <see cref="Script"/>.</param>
/// <param name="Directory">Where it runs, as a full path.</param>
/// <param name="Environment">What it sees, and which values are masked in its output.</param>
internal sealed record ProcessRequest(IReadOnlyList<string> Command, string Directory, JobEnvironment Environment)
{
    public string? Script { get; init; }

    /// <summary>The script's <c>"$@"</c>, however many.</summary>
    public IReadOnlyList<string> Arguments { get; init; } = [];

    /// <summary>What is piped in; without it, standard input is empty.</summary>
    public Capture? Stdin { get; init; }

    /// <summary>What is piped in if it is small, and there is no <see cref="Stdin"/>. It reaches a launched job too.</summary>
    public byte[]? Input { get; init; }

    /// <summary>Whether output also goes to rehit's own streams as it comes.</summary>
    public bool Live { get; init; }

    /// <summary>Gets the output as it comes, masked, with the stream of rehit's that it belongs on.</summary>
    public Action<StandardStream, ReadOnlySpan<byte>>? OnOutput { get; init; }

    public TimeSpan? Timeout { get; init; }

    public OutputLock? Lock { get; init; }

    /// <summary>The files that it makes. It has not ended while a process that it started is writing one.</summary>
    public FileSet? Outputs { get; init; }

    /// <summary>The command that starts the job on another machine, which must see <see cref="Scratch"/> too.</summary>
    public IReadOnlyList<string>? Launch { get; init; }

    public IJobTracer? Tracing { get; init; }

    /// <summary>A folder for long logs and scripts, made when first needed.</summary>
    public string Scratch { get; init; } = Path.GetTempPath();
}

internal enum Ending
{
    Exited,
    NotStarted,
    TimedOut,
    Interrupted,

    /// <summary>Its live output could not be written, so it may have been cut short.</summary>
    ReaderGone,
    WantedTerminal,
}

/// <summary>How a job ended. <c>Problem</c> says so in words that can follow "failed: ".</summary>
internal sealed record ProcessResult(
    int ExitCode, Ending Ending, string Problem, TimeSpan Elapsed, Capture Stdout, Capture Stderr)
    : IDisposable
{
    public bool Succeeded => Ending == Ending.Exited && ExitCode == 0;

    /// <summary>The processes that were still at work when the wait for them ended.</summary>
    public IReadOnlyList<Straggler> Stragglers { get; init; } = [];

    /// <summary>Why the result must not be stored although the job succeeded, in words that can follow "not stored: ".</summary>
    public string? Obstacle
    {
        get
        {
            if (Stragglers.FirstOrDefault(static process => process.Output is not null) is { } writer)
            {
                return $"{writer.Program} was still writing {writer.Output} {AfterTheEnd}, so that may be cut short; {WaitForIt}";
            }

            return (Stdout.Fault ?? Stderr.Fault) is { } fault ? $"its log could not be kept: {fault}" : null;
        }
    }

    /// <summary>Names a process that was killed although it may have been at work.</summary>
    public string? Warning => Stragglers.FirstOrDefault(static process => process.Output is null) is { } killed
        ? $"{killed.Program} was killed, since it was still running {AfterTheEnd}; {WaitForIt}"
        : null;

    private static string AfterTheEnd => $"{Processes.Stragglers.Patience.Seconds} s after the job's end";

    private static string WaitForIt => "have the job wait for it, or end it";

    public void Dispose()
    {
        Stdout.Dispose();
        Stderr.Dispose();
    }
}
