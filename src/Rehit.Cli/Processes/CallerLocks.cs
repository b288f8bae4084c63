using System.Globalization;
using Rehit.Cli.Platform;

namespace Rehit.Cli.Processes;

/// <summary>
/// The locks of the jobs that this rehit runs inside of, if any. Those jobs wait for it, so it must never wait for them. Each
/// job's guard leads its process group and holds its locks, which /proc shows.
/// </summary>
internal static class CallerLocks
{
    private const int GuardsDescriptor = 3, MostAncestors = 256;

    private static readonly Lazy<List<HeldLock>> All = new(Read);

    /// <summary>Whether such a job holds a lock that stands in the way of this one.</summary>
    /// <param name="file">The file that is locked; null for any.</param>
    /// <param name="offset">The first byte.</param>
    /// <param name="length">How many bytes.</param>
    /// <param name="shared">Whether this one could be shared with others.</param>
    public static bool Hold(string? file, long offset, long length, bool shared) => All.Value.Exists(held =>
        held.First < offset + length && offset <= held.Last && (held.IsExclusive || !shared)
        && (file is null || held.File == Host.RealPath(file)));

    private static List<HeldLock> Read()
    {
        HashSet<int> groups = [];
        var process = ProcessTable.Find(Environment.ProcessId);
        for (int i = 0; i < MostAncestors && process is { } known; i++)
        {
            groups.Add(known.Group);
            process = ProcessTable.Find(known.Parent);
        }

        return [.. groups.Where(static group => group != Environment.ProcessId).SelectMany(LocksOf)];
    }

    private static IEnumerable<HeldLock> LocksOf(int guard)
    {
        string[] lines;
        try
        {
            string path = $"/proc/{guard}/fdinfo/{GuardsDescriptor}";
            lines = File.Exists(path) ? File.ReadAllLines(path) : [];
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            yield break;
        }

        foreach (string line in lines)
        {
            string[] words = line.Split([' ', '\t'], StringSplitOptions.RemoveEmptyEntries);
            if (words is ["lock:", _, "OFDLCK", _, var kind, _, _, var from, var to]
                && long.TryParse(from, CultureInfo.InvariantCulture, out long first)
                && long.TryParse(to, CultureInfo.InvariantCulture, out long last))
            {
                yield return new(Host.ReadLink($"/proc/{guard}/fd/{GuardsDescriptor}"), first, last, kind == "WRITE");
            }
        }
    }

    private sealed record HeldLock(string? File, long First, long Last, bool IsExclusive);
}
