using Rehit.Identity;
using Rehit.Ownership;
using Rehit.Storage;

namespace Rehit;

/// <summary>A result's entry in the usage report, or in the report of a prune.</summary>
public sealed class ResultInfo
{
    private readonly UsageRow _usage;
    private readonly ResultHead _head;

    private readonly long[] _dependencies;

    internal ResultInfo(UsageRow usage, ResultHead head, long bytes, bool inUse, long[] dependencies) =>
        (_usage, _head, Bytes, InUse, _dependencies) = (usage, head, bytes, inUse, dependencies);

    /// <summary>The result's id.</summary>
    public string Id => Stamps.Format(ResultTable.OwnerOf(_usage.Id));

    /// <summary>The call that made it.</summary>
    public Call Call => _head.Call;

    /// <summary>The description of the request that made it.</summary>
    public string? Description => _head.Description;

    /// <summary>The labels of the request that made it.</summary>
    public IReadOnlyDictionary<string, string> Labels => _head.Labels;

    /// <summary>
    /// Its size with its bookkeeping, where storage that results share counts for the earliest. In the report of a prune,
    /// the bytes that removing its mark freed.
    /// </summary>
    public long Bytes { get; }

    /// <summary>In the report of a prune, whether this step took the result's bytes and left its listing.</summary>
    public bool BytesOnly => ResultTable.IsBytes(_usage.Id);

    /// <summary>When it was published.</summary>
    public DateTimeOffset Created => new(_usage.Created, TimeSpan.Zero);

    /// <summary>When it was published or last hit.</summary>
    public DateTimeOffset LastUsed => new(_usage.Used, TimeSpan.Zero);

    /// <summary>How long its run took.</summary>
    public TimeSpan RunTime => TimeSpan.FromTicks(_usage.Cost);

    /// <summary>How often it was hit. Hits in memory within a few seconds of each other count as one.</summary>
    public long Hits => _usage.Hits;

    /// <summary>Whether one of its answers is still current and has not expired.</summary>
    public bool Fresh => _usage.Fresh;

    /// <summary>When the last of its answers expires; null if one of them never does, or if none is left.</summary>
    public DateTimeOffset? Deadline => _usage.Deadline > 0 && _usage.Deadline <= DateTimeOffset.MaxValue.UtcTicks
        ? new DateTimeOffset(_usage.Deadline, TimeSpan.Zero)
        : null;

    /// <summary>The ids of the results that it keeps alive directly.</summary>
    public IReadOnlyList<string> Dependencies => Array.ConvertAll(_dependencies, Stamps.Format);

    /// <summary>The outside storage that it occupies.</summary>
    public IReadOnlyList<StorageUnit> Storage => _head.Storage;

    /// <summary>
    /// Whether it has a retention mark or a pin. If not, it lives only while a session or a dependent keeps it.
    /// </summary>
    public bool Retained => _usage.Mark != Mark.None;

    /// <summary>Whether it is pinned.</summary>
    public bool Pinned => _usage.Mark == Mark.Pinned;

    /// <summary>Whether an open session of any process has it in use.</summary>
    public bool InUse { get; }
}
