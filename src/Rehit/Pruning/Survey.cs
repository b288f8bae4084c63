using Rehit.Calls;
using Rehit.Ownership;
using Rehit.Platform;
using Rehit.Storage;

namespace Rehit.Pruning;

/// <summary>A snapshot of the store and of the results in memory, and the usage report. It blocks no call.</summary>
internal sealed class Survey
{
    public const long LeastSizeInMemory = 1024;

    private readonly Engine _engine;
    private readonly Lazy<(bool[] Live, long[] Bytes)> _measured;

    private Survey(Engine engine, Snapshot snapshot, Dictionary<long, Result> unstored) =>
        (_engine, Snapshot, Unstored, _measured) = (engine, snapshot, unstored, new(snapshot.Measure));

    public Snapshot Snapshot { get; }

    /// <summary>The results that only this process has.</summary>
    public Dictionary<long, Result> Unstored { get; }

    public static async ValueTask<Survey> TakeAsync(Engine engine, CancellationToken cancellationToken)
    {
        engine.Backlog.TakeOutsideUses(onlyIfMany: false);
        FlushUses(engine);
        await MeasureAsync(engine, cancellationToken).ConfigureAwait(false);
        var (now, inMemory, inUse) = (engine.Now, engine.Owners.Snapshot(), engine.Store.Uses.ReadOthers());
        inUse.UnionWith(inMemory.Where(use => use.Holds > 0).Select(use => use.Result.Id));
        var free = FreeSpace(engine.Store);
        return engine.Store.Read(db =>
        {
            var (rows, edges, leases) = (db.Sweeps.Usage(now), db.Sweeps.Edges(), db.Sweeps.Leases());
            var unstored = inMemory.FindAll(use => !use.Result.IsStored && db.Results.MarkOf(use.Result.Id) is null);
            foreach (var (result, _, _, dependencies) in unstored)
            {
                var fresh = engine.MemoryAnswers.Of(result.Id).Any(answer => now < answer.Needs.Deadline);
                rows.Add(new UsageRow(
                    result.Id, SizeInMemory(result), result.Cost, result.Created, result.Used, 0, 0, result.Mark, fresh));
                edges.AddRange(dependencies.Select(dependency => (result.Id, dependency.Id)));
                var units = result.Units.Select(unit => db.Units.Find(unit.Key)).OfType<UnitRow>();
                leases.AddRange(units.Select(unit => (result.Id, unit.Id)));
            }

            if (unstored.Count > 0)
            {
                rows.Sort(static (a, b) => a.Id.CompareTo(b.Id));
            }

            var snapshot = new Snapshot(rows, edges, db.Sweeps.UnitSizes(), leases, inUse) { Now = now, Free = free };
            return new Survey(engine, snapshot, unstored.ToDictionary(use => use.Result.Id, use => use.Result));
        });
    }

    /// <summary>Tells the store of this process's latest hits.</summary>
    public static void FlushUses(Engine engine)
    {
        engine.WorkingSet.ReportUses(engine.Backlog);
        engine.Backlog.TakeOutsideUses(onlyIfMany: true);
        engine.Backlog.Flush();
    }

    public static ValueTask MeasureAsync(Engine engine, CancellationToken cancellationToken)
    {
        var held = engine.Owners.Snapshot().SelectMany(use => use.Result.Units).Where(unit => !unit.IsBlob);
        return engine.Units.MeasureAsync(held.Select(unit => unit.Key).ToHashSet(), cancellationToken);
    }

    public static long FreeSpace(Store store) => store.IsInMemory ? long.MaxValue : Disk.Available(store.Folder.Root);

    /// <summary>An object without a codec cannot be measured, so it counts as its bookkeeping alone.</summary>
    public static long SizeInMemory(Result result) => LeastSizeInMemory + (result.Payload?.Length ?? 0);

    /// <summary>The usage report. A result's bytes count with it, even if they have a mark of their own.</summary>
    public IEnumerable<ResultInfo> Report() => Enumerable.Range(0, Snapshot.Results.Count)
        .Where(result => _measured.Value.Live[result] && Snapshot.OwnerOf(result) == result)
        .Select(Describe).OfType<ResultInfo>();

    public ResultInfo? Describe(int result)
    {
        var bytes = _measured.Value.Bytes;
        return Describe([(result, bytes[result] + (Snapshot.BytesOf(result) is >= 0 and var apart ? bytes[apart] : 0))])[0];
    }

    /// <summary>The entries of rows, with the given sizes. One that is gone or corrupt by now has none.</summary>
    public ResultInfo?[] Describe((int Row, long Bytes)[] rows) => _engine.Store.Read(db => Array.ConvertAll(rows, entry =>
    {
        var usage = Snapshot.Results[entry.Row];
        var id = ResultTable.OwnerOf(usage.Id);
        return (Unstored.GetValueOrDefault(id)?.Head ?? StoredHead(db, id)) is { } head
            ? new ResultInfo(usage, head, entry.Bytes, Snapshot.InUse[Snapshot.OwnerOf(entry.Row)])
            : null;
    }));

    private static ResultHead? StoredHead(Connection db, long id)
    {
        try
        {
            return db.Results.Read(id, withValue: false) is { } row ? ResultHead.Read(row.Head, id) : null;
        }
        catch (CacheException)
        {
            return null;
        }
    }
}
