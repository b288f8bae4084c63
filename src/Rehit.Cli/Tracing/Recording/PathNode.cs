namespace Rehit.Cli.Tracing.Recording;

/// <summary>What is known of one path while a job runs. It is made before the first call that names it goes ahead.</summary>
internal sealed class PathNode(string path, PathNode? parent, PathStatus before)
{
    public string Path => path;

    public PathNode? Parent => parent;

    public PathStatus Before => before;

    public ReadOnlySpan<char> Name => System.IO.Path.GetFileName(path.AsSpan());

    public string? LinkText { get; init; }

    public Use Use { get; set; }

    /// <summary>What the job did after replacing it, which counts only if the replacing turns out to have failed.</summary>
    public Use LaterUse { get; set; }

    /// <summary>Whether the job made a call that may have changed it.</summary>
    public bool IsTouched { get; set; }

    /// <summary>Whether the job made, emptied or removed it, so that nothing of what was there is left to read.</summary>
    public bool IsReplaced { get; set; }

    /// <summary>
    /// Whether it may have become another kind of thing, so that it and all below it must be looked at each time.
    /// </summary>
    public bool IsUnsteady { get; set; }

    /// <summary>Whether the job moved something here, so that whatever appears below it is the job's doing.</summary>
    public bool IsMovedOnto { get; set; }

    /// <summary>Whether it was opened to write without being emptied, which the next call may yet do.</summary>
    public bool IsWrittenInPlace { get; set; }

    /// <summary>Whether the interpreter that it needs as a program has been looked for.</summary>
    public bool HasRun { get; set; }

    public bool Has(Use any) => (Use & any) != 0;

    public bool IsBelow(Func<PathNode, bool> test)
    {
        var above = Parent;
        while (above is not null && !test(above))
        {
            above = above.Parent;
        }

        return above is not null;
    }
}
