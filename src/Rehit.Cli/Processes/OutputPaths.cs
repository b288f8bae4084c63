using Rehit.Cli.Platform;

namespace Rehit.Cli.Processes;

/// <summary>Recognizes a job's outputs by the paths that the kernel reports, in which every link is resolved.</summary>
internal sealed class OutputPaths(FileSet outputs)
{
    // A link above an output is followed, so each glob's fixed folder may really lie anywhere.
    private readonly (string Real, string Written)[] _folders =
    [
        .. outputs.Globs.Where(static glob => !glob.StartsWith('!')).Select(FileSet.FixedPrefix).Distinct()
            .Select(folder => (Host.RealPath(Path.Combine(outputs.Root, folder)).TrimEnd('/') + "/", folder)),
    ];

    /// <summary>The output's path from the root, or null if it is none. A folder's path must end in <c>/</c>.</summary>
    public string? NameOf(string realPath)
    {
        foreach (var (real, written) in _folders)
        {
            if (realPath.Length > real.Length && realPath.StartsWith(real, StringComparison.Ordinal)
                && string.Concat(written, realPath.AsSpan(real.Length)) is var name && outputs.Contains(name))
            {
                return name;
            }
        }

        return null;
    }
}
