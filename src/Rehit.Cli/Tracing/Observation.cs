using System.Runtime.InteropServices;

namespace Rehit.Cli.Tracing;

/// <summary>What an observation asks about its path. The numbers are stored and keyed, so each keeps its own.</summary>
internal enum Question : byte
{
    /// <summary>What is there and, for a file, its bytes.</summary>
    Content = 0,

    /// <summary>What is there and, for a link, its text.</summary>
    Kind = 1,

    /// <summary>The names in a folder.</summary>
    Names = 2,

    /// <summary>Those names in a folder that Python could import as one of the job's <see cref="Modules"/>.</summary>
    ImportableNames = 3,

    /// <summary>Where PATH leads for the name of a program.</summary>
    Program = 4,

    /// <summary>
    /// Whether a file outside the root agrees with its twin, the file that lies in the same place seen from this checkout. A job
    /// may have built the absolute path from the root's. The path is both names, with <c>\0</c> between them.
    /// </summary>
    Twin = 5,

    // The rest ask nothing. They say how the others are to be read, and what the job left.

    /// <summary>The path is the names of the job's Python modules, with <c>/</c> between them.</summary>
    Modules = 6,
    MadeFile = 7,

    /// <summary>A file that the job made, and would have made whatever was there.</summary>
    OverwroteFile = 8,
    MadeFolder = 9,
    Removed = 10,
}

/// <summary>
/// The answer to a question. Only the digest is keyed; it stands for the rest, which is kept to explain a change.
/// </summary>
internal readonly record struct State(Form Form, Digest Digest, string? Text)
{
    private static readonly State[] Bare = [.. Enum.GetValues<Form>().Select(static form => Of(form, ""))];

    public static State Absent => Of(Form.Absent);

    public static State Of(Form form) => Bare[(int)form];

    public static State Of(Form form, string text) =>
        new(form, Digest.Of(MemoryMarshal.AsBytes($"\0rehit state {(int)form} {text}".AsSpan())), text.Length == 0 ? null : text);

    /// <summary>A plain file counts as the digest of its bytes, as among declared inputs.</summary>
    public static State OfFile(Form form, Digest content) =>
        new(form, form == Form.File ? content : Of(form, content.ToString()).Digest, null);

    /// <summary>A folder that is absent counts as empty, since a job's output folders are made when it runs.</summary>
    public static State OfNames(IEnumerable<string> sorted) => Of(Form.Folder, string.Join('\0', sorted));
}

/// <summary>One thing that a job's result depends on, beyond what it declares.</summary>
/// <param name="Question">What it learned.</param>
/// <param name="Path">From the root, or absolute for what lies elsewhere.</param>
/// <param name="State">What it found.</param>
internal readonly record struct Observation(Question Question, string Path, State State)
{
    public bool IsMark => Question >= Question.Modules;

    public bool IsListing => Question is Question.Names or Question.ImportableNames;

    /// <summary>What users know it by: a file's path, a folder's with <c>/</c>, or a program's place on PATH.</summary>
    public string Name => Question switch
    {
        Question.Names or Question.ImportableNames => $"{Path.TrimEnd('/')}/",
        Question.Program => $"{Path} on PATH",
        Question.Twin => Path[..Path.IndexOf('\0')],
        _ => Path,
    };

    /// <summary>Whether a <see cref="Name"/> is that of one path, and not of a listing or a program.</summary>
    public static bool NamesAPath(string name) => !name.EndsWith('/') && !name.EndsWith(" on PATH", StringComparison.Ordinal);

    public static Observation Mark(Question mark, string path) => new(mark, path, State.Absent);

    /// <summary>Orders observations by what they ask, whatever their answers.</summary>
    public static int Compare(Observation a, Observation b) =>
        string.CompareOrdinal(a.Path, b.Path) is var order and not 0 ? order : a.Question - b.Question;

    /// <summary>Says in words how <paramref name="now"/> differs from what was observed.</summary>
    public string DescribeChange(State now)
    {
        if (IsListing && now.Form == Form.Folder)
        {
            string[] before = State.Text?.Split('\0') ?? [], after = now.Text?.Split('\0') ?? [];
            return after.Except(before).FirstOrDefault() is { } added
                ? $"{Name} has a new {(added.EndsWith('/') ? "folder" : "file")} {added.TrimEnd('/')}"
                : $"{Name} no longer has {before.Except(after).FirstOrDefault()?.TrimEnd('/')}";
        }

        return (Question, State.Form, now.Form) switch
        {
            (Question.Program, _, _) => $"PATH leads to another {Path}",
            (Question.Twin, _, _) => $"{Name} differs from {Path[(Path.IndexOf('\0') + 1)..]}",
            (_, Form.Absent, _) => $"{Name} appeared",
            (_, _, Form.Absent) => $"{Name} removed",
            _ => $"{Name} changed",
        };
    }
}
