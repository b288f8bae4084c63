using Rehit.Cli.Planning;

namespace Rehit.Cli.Keys;

/// <summary>A program that was found on PATH.</summary>
internal sealed class Tool(CheckoutFiles files, string path)
{
    public string Path => path;

    // Its own folder is the root, so that it is read wherever it lies.
    public StampedScan Scan { get; } =
        new(files, System.IO.Path.GetDirectoryName(path)!, [Glob.Of(System.IO.Path.GetFileName(path))], [], followsLinks: true);

    /// <summary>Its digest, and the scan that can tell later whether it has changed.</summary>
    public async ValueTask<(Digest Digest, Tree? Scan)> ReadAsync(CancellationToken stop)
    {
        try
        {
            var tree = await Scan.ReadAsync(stop);
            return (tree.Entries is [{ Content: { } content }] ? content.Digest : default, tree);
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            // Some system programs may be run but not read; their size and date are all there is to go by.
            var file = (FileInfo)(File.ResolveLinkTarget(path, returnFinalTarget: true) ?? new FileInfo(path));
            return (Digest.Of($"{file.Length} {file.LastWriteTimeUtc.Ticks}"), null);
        }
    }
}
