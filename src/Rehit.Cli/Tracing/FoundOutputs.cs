using Rehit.Platform;

namespace Rehit.Cli.Tracing;

/// <summary>The outputs of a command that declares none: what its trace shows that it left and removed below the root.</summary>
internal sealed class FoundOutputs(string root, Observations observations)
{
    private readonly ILookup<Question, string> _marked = observations.Marks
        .Where(static mark => mark.Question != Question.Modules && IsPlain(mark.Path))
        .ToLookup(static mark => mark.Question, static mark => mark.Path);

    /// <summary>The files and links that it made.</summary>
    public FileSet Files => SetOf(Made);

    private IEnumerable<string> Made => _marked[Question.MadeFile].Concat(_marked[Question.OverwroteFile]);

    /// <summary>Leaves what the command left. What it did not touch is not touched.</summary>
    /// <param name="store">Has the bytes.</param>
    /// <param name="outputs">The files as they were stored.</param>
    /// <param name="displace">Moves a file away that would otherwise be lost.</param>
    /// <param name="stop">Ends the work.</param>
    public async Task RestoreAsync(FileStore store, Tree outputs, Action<TreeEntry> displace, CancellationToken stop)
    {
        // What the command removed was observed, and so is still just what it was then. A folder comes after all that it holds.
        HashSet<string> overwritten = [.. _marked[Question.OverwroteFile], .. _marked[Question.Removed]];
        var files = _marked[Question.Removed].ToLookup(name => PathStatus.Of(Path.Join(root, name)).Form == Form.Folder);
        if (Made.Concat(files[false]).Any())
        {
            await store.RestoreAsync(outputs, SetOf(Made.Concat(files[false])), KeepIfItWouldBeLost, stop);
        }

        foreach (string folder in files[true].OrderDescending(StringComparer.Ordinal))
        {
            FileSystem.DeleteIfEmpty(Path.Join(root, folder));
        }

        foreach (string folder in _marked[Question.MadeFolder])
        {
            Directory.CreateDirectory(Path.Join(root, folder));
        }

        // make goes by the times of files, and would otherwise ask again for an output that was right already.
        foreach (var entry in outputs.Entries)
        {
            FileSystem.TryTouch(Path.Join(root, entry.Path));
        }

        // Bytes that the store has are what some job left, such as the object of an earlier version of the source.
        void KeepIfItWouldBeLost(TreeEntry entry)
        {
            if (!overwritten.Contains(entry.Path)
                && !(entry.Content is { } content && store.FetchAsync(content, stop).AsTask().GetAwaiter().GetResult()))
            {
                displace(entry);
            }
        }
    }

    // A list may come from a remote, and must not reach outside the root.
    private static bool IsPlain(string name) =>
        !name.Split('/').Any(static part => part is "" or "." or ".." or ".git" or ".rehit");

    private FileSet SetOf(IEnumerable<string> names) => new(root, names.Select(FileSet.Escape)) { Reread = true, Shortcut = "" };
}
