using Rehit.Cli.Pipelines;
using Rehit.Cli.Planning;

namespace Rehit.Cli.Keys;

/// <summary>A program from PATH that a script begins a command with, or that <c>tools</c> names.</summary>
internal sealed record ProgramUse(string Name, Tool Tool, Role Role, ViewEntry? View);

/// <summary>The files that were read for all of a step's jobs, or for one of them.</summary>
internal sealed class Inputs(StepPlan step)
{
    private Task<(Tree Scan, string? Differs)>? _borrowedScan;
    private HashSet<string>? _late;

    /// <summary>By position in the step's sources; null for those that are not among these.</summary>
    public List<TreeEntry>?[] BySource { get; } = step.Sources.Length == 0 ? [] : new List<TreeEntry>?[step.Sources.Length];

    public List<TreeEntry>? Item { get; set; }

    public List<ProgramUse>? Programs { get; set; }

    /// <summary>The scans that saw just these files. Null if they were picked from a scan of many jobs' files.</summary>
    public List<Tree>? Scans { get; init; }

    /// <summary>Files that were taken from other steps' results without looking at the disk.</summary>
    public List<TreeEntry>? Borrowed { get; set; }

    /// <summary>False if some are outputs that are not in the checkout, as in a dry run.</summary>
    public bool AreOnDisk { get; set; } = true;

    /// <summary>To be called before a process reads them, so that a change while it runs is seen too.</summary>
    public Task WatchAsync(FileStore files) => Borrowed is null ? Task.CompletedTask : BorrowedScan(files);

    /// <summary>Says which file was changed, added or removed since it was keyed, if any was.</summary>
    public async ValueTask<string?> FindTouchedAsync(FileStore files)
    {
        var (borrowed, differs) = Borrowed is null ? default : await BorrowedScan(files);
        foreach (var scan in differs is not null ? [] : borrowed is null ? Scans! : Scans!.Append(borrowed))
        {
            bool Counts(string path) => AreOnDisk || ReferenceEquals(scan, borrowed) || !CameLate(path);
            if ((await files.TouchedSinceAsync(scan)).FirstOrDefault(Counts) is { } touched)
            {
                string? edited = (await files.EditedSinceAsync(scan)).FirstOrDefault(Counts);
                string path = Programs?.Find(use => ReferenceEquals(use.Tool.Scan, scan))?.Tool.Path ?? edited ?? touched;
                return edited is null ? StatusChanged(path) : Edited(path);
            }
        }

        return differs is null ? null : Edited(differs);
    }

    private static string Edited(string path) =>
        $"{path} changed while it ran; if the job itself writes there, exclude that from its inputs";

    private static string StatusChanged(string path) =>
        $"the status of {path} changed while it ran, as after a chmod, a chown or a link that was made and removed; that cannot "
        + "be told from an edit that was undone, so have the job leave the file as it is, or work on a copy";

    // Outputs that were restored after they were keyed, and the folders above them. The scan of what is borrowed watches those.
    private bool CameLate(string path) =>
        LazyInitializer.EnsureInitialized(
            ref _late, () => [.. (Borrowed ?? []).SelectMany(static entry => RootPaths.AndAbove(entry.Path))])
            .Contains(path.TrimEnd('/'));

    private Task<(Tree Scan, string? Differs)> BorrowedScan(FileStore files)
    {
        lock (BySource)
        {
            return _borrowedScan ??= ScanAsync();
        }

        async Task<(Tree, string?)> ScanAsync()
        {
            // A folder that a result lists as empty may hold files that its step excludes, and those are no inputs.
            var globs = Borrowed!.Where(static entry => !IsFolder(entry)).Select(static entry => FileSet.Escape(entry.Path));
            var scan = await files.ScanAsync(new(step.Root, globs) { Shortcut = "" });
            return (scan, Borrowed!.Find(entry => IsFolder(entry)
                ? !Directory.Exists(Path.Join(step.Root, entry.Path))
                : !entry.Equals(scan.Find(entry.Path)))?.Path);
        }

        static bool IsFolder(TreeEntry entry) => entry is { Content: null, LinkTarget: null };
    }
}
