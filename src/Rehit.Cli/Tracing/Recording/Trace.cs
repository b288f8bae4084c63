namespace Rehit.Cli.Tracing.Recording;

/// <summary>What a job did with a path, before it had replaced what was there.</summary>
[Flags]
internal enum Use : ushort
{
    None = 0,

    /// <summary>It learned whether the path is there and what it is, or followed it as a link.</summary>
    Looked = 1,
    Status = 2,

    /// <summary>It read or ran the file, or tried to, or changed it in a way that keeps some of it.</summary>
    Read = 4,
    Listed = 8,

    /// <summary>Python listed the folder, to find modules.</summary>
    Searched = 16,

    /// <summary>It got there from the root by <c>..</c>, so in another checkout it would get somewhere else.</summary>
    FromRoot = 32,

    /// <summary>It got there by an absolute path.</summary>
    FromTop = 64,

    /// <summary>It made, emptied or removed the path.</summary>
    Replaced = 128,

    /// <summary>It made the folder, or would have if it had not been there.</summary>
    Made = 256,
}

/// <summary>How a job left a path.</summary>
internal enum Effect : byte
{
    None,
    Created,

    /// <summary>Replaced whole, and not read before that.</summary>
    Overwritten,

    /// <summary>Changed, after it was read or without being replaced whole.</summary>
    Rewritten,
    Removed,

    /// <summary>Changed while the job ran, but not by the job.</summary>
    Disturbed,
}

/// <summary>A path that a job used, with every link above it resolved.</summary>
/// <param name="Path">The full path.</param>
/// <param name="Use">What it did.</param>
/// <param name="Before">What was there.</param>
/// <param name="After">What is there now.</param>
/// <param name="Effect">How the two differ.</param>
/// <param name="IsTemporary">Whether it lies in a temporary folder.</param>
internal sealed record TracedPath(string Path, Use Use, Form Before, Form After, Effect Effect, bool IsTemporary)
{
    /// <summary>What the file held before, if the job may have depended on that.</summary>
    public Digest Content { get; init; }

    public string? LinkText { get; init; }

    /// <summary>What a listed folder held, as if the job had changed nothing in it.</summary>
    public string[]? Names { get; init; }

    /// <summary>The names that came or went while the job ran, but not by the job.</summary>
    public string[]? DisturbedNames { get; init; }

    public bool WasFile => Before is Form.File or Form.Executable;

    public bool Has(Use any) => (Use & any) != 0;
}

/// <summary>All that a tracer saw of one run of a job, before it is known which of that matters.</summary>
internal sealed record Trace(IReadOnlyList<TracedPath> Paths)
{
    /// <summary>Why the job may have used more than was seen, with the mend. Null if the trace is complete.</summary>
    public string? Gap { get; init; }

    /// <summary>The programs that it ran, as it spelled them.</summary>
    public IReadOnlyList<string> Programs { get; init; } = [];

    /// <summary>The names of the Python modules and packages that it loaded, wherever they lie.</summary>
    public IReadOnlyList<string> Modules { get; init; } = [];

    /// <summary>A program that it ran and that could not gain the privileges that it is meant to, such as sudo.</summary>
    public string? PrivilegedProgram { get; init; }

    /// <summary>A program one of whose file calls may have failed only because a signal came while it was being traced.</summary>
    public string? InterruptedProgram { get; init; }

    public static Trace Unseen(string gap) => new([]) { Gap = gap };
}
