namespace Rehit.Files;

/// <summary>The set that a scan read, and how each entry of its tree stood at the time.</summary>
/// <param name="Set">What was scanned.</param>
/// <param name="Stamps">One for each entry, in the tree's order.</param>
/// <param name="FollowedLinks">By the index of an entry, the state of the symbolic link that led to its file.</param>
/// <param name="Began">When the scan began, in nanoseconds since 1970.</param>
internal sealed record ScanState(
    FileSet Set, (ulong Written, LinkState Links)[] Stamps, Dictionary<int, LinkState>? FollowedLinks, long Began);
