namespace Rehit.Cli.Tracing;

/// <summary>Whose output a path is, as one job sees it.</summary>
internal enum Maker
{
    Nobody,
    Self,
    Needed,

    /// <summary>A job that this one does not need, and that may run before, beside or after it.</summary>
    Other,
}

/// <summary>What the pipeline says about paths, as one job sees it. Paths are from the root.</summary>
internal interface IJobFiles
{
    Maker MakerOf(string path, bool isFolder);

    /// <summary>False only if nothing in this folder is any job's output.</summary>
    bool MayHoldOutputs(string folder);

    /// <summary>Whether this folder is made to hold outputs of any job, as <c>build</c> is for <c>build/*.o</c>.</summary>
    bool LeadsToOutputs(string folder);

    /// <summary>What a needed job's result has at the path, which need not be in place. Null if it has nothing there.</summary>
    TreeEntry? Made(string path);

    /// <summary>The names that needed jobs' results have in a folder, those of folders ending in <c>/</c>.</summary>
    IEnumerable<string> MadeIn(string folder);
}

/// <summary>A job, as far as its observations depend on it.</summary>
/// <param name="Area">The paths that count. The jobs of a step share one where they can, and then share their checks.</param>
/// <param name="Files">The outputs around it.</param>
/// <param name="Directory">Where it runs, as a full path.</param>
/// <param name="SearchPath">Its PATH.</param>
internal sealed record TracedJob(TraceArea Area, IJobFiles Files, string Directory, string? SearchPath)
{
    /// <summary>Whether every name in Python's import folders counts.</summary>
    public bool IsStrict { get; init; }

    /// <summary>Outside the root, a path is nobody's output.</summary>
    public Maker MakerOf(string name, bool isFolder) => IsBelowRoot(name) ? Files.MakerOf(name, isFolder) : Maker.Nobody;

    public static bool IsBelowRoot(string name) => name is not ("." or ".." or ['/', ..] or ['.', '.', '/', ..]);
}
