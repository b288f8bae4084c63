using Rehit.Answers;
using Rehit.EGraph;
using Rehit.Identity;
using Rehit.Ownership;
using Rehit.Storage;

namespace Rehit.Pruning;

internal enum PruneMode
{
    Requested,
    DryRun,

    /// <summary>It makes no report, and gives way at once to another process that keeps the write lock.</summary>
    Automatic,
}

/// <summary>Applies a plan in short batches, between which other writers get their turn, and then clears up.</summary>
internal sealed class Pruner(
    StoreIndex index, StoreWriter writer, UseList uses, Stamps stamps, WriteBehindBuffer buffer, Owners owners, Surveyor surveyor,
    Cleanup cleanup)
{
    /// <summary>Each result rewrites two pages of the index, which the log holds on top of the size limit.</summary>
    public const int Batch = 512;

    private readonly SemaphoreSlim _one = new(1);

    // How many more evictions the present prune may record. Any beyond those would be dropped again at its end.
    private long _evictionsLeft;

    /// <summary>Prunes, and gives the marks removed unless it is automatic.</summary>
    public async ValueTask<List<ResultInfo>> PruneAsync(
        IReadOnlyList<PrunePolicy> policies, PruneMode mode, CancellationToken cancellationToken)
    {
        await _one.WaitAsync(cancellationToken).ConfigureAwait(false);
        try
        {
            var (limits, kind) = (RecordLimits.Of(policies), mode == PruneMode.Automatic ? WriteKind.Upkeep : WriteKind.Required);
            using var batches = new PruneBatchWriter(index, writer, kind, cancellationToken);
            _evictionsLeft = limits.Evictions;
            if (mode != PruneMode.DryRun)
            {
                await cleanup.DropOldCallRecordsAsync(limits.CallRecords, batches).ConfigureAwait(false);
            }

            var survey = await surveyor.TakeAsync(cancellationToken).ConfigureAwait(false);
            var plan = Planner.Plan(survey.Snapshot, policies, survey.Describe);
            var removed = new Dictionary<int, ResultInfo?>();

            // The same marks go in any order, and in that of the tables a batch rewrites far fewer pages.
            foreach (var batch in plan.OrderBy(static step => step.Result).Chunk(Batch))
            {
                cancellationToken.ThrowIfCancellationRequested();
                var entries = mode == PruneMode.Automatic
                    ? []
                    : survey.Describe(Array.ConvertAll(batch, step => (step.Result, step.Freed)));
                var applied = mode == PruneMode.DryRun ? null : await ApplyAsync(survey, batch, batches).ConfigureAwait(false);
                foreach (var (step, entry) in batch.Zip(entries))
                {
                    removed[step.Result] = applied?.Contains(step.Result) != false ? entry : null;
                }
            }

            if (mode != PruneMode.DryRun)
            {
                var unowned = index.Read(static db => db.Sweeps.Unowned());
                await batches.InBatchesAsync(unowned, Batch, (db, ids) => Collect(db, ids, new(db.Transaction, uses)))
                    .ConfigureAwait(false);
                await cleanup.RunAsync(limits, batches, cancellationToken).ConfigureAwait(false);
            }

            return [.. plan.Select(step => removed.GetValueOrDefault(step.Result)).OfType<ResultInfo>()];
        }
        finally
        {
            _one.Release();
        }
    }

    /// <summary>Applies a policy to the results that are retained in memory because the store could not take them.</summary>
    public async ValueTask PruneMemoryAsync(PrunePolicy policy)
    {
        var survey = surveyor.TakeOfMemory();
        await UnmarkInMemoryAsync(survey, Planner.Plan(survey.Snapshot, [policy], survey.Describe)).ConfigureAwait(false);
    }

    /// <returns>The positions of the marks that were removed.</returns>
    private async ValueTask<HashSet<int>> ApplyAsync(Survey survey, PruneStep[] batch, PruneBatchWriter batches)
    {
        var rows = survey.Snapshot.Results;
        var inMemory = batch.ToLookup(step => survey.Unstored.ContainsKey(rows[step.Result].Id));
        var applied = await UnmarkInMemoryAsync(survey, inMemory[true]).ConfigureAwait(false);
        surveyor.GatherUses();
        await batches.InBatchesAsync(inMemory[false], Batch, (db, steps) =>
        {
            var guard = new DeletionGuard(db.Transaction, uses);
            var here = owners.Snapshot().Where(use => use.Holds > 0).Select(use => use.Result.Id);
            var reachable = Traversal.Closure(uses.ReadOthers().Concat(here), db.Results.Children).ToHashSet();
            var unmarked = Array.FindAll(steps, step => rows[step.Result] is var row && ResultTable.OwnerOf(row.Id) is var id
                && !reachable.Contains(id) && !buffer.HasUseOf(id) && db.Results.Unmark(row.Id, row.Hits));
            Collect(db, unmarked.Select(step => rows[step.Result].Id), guard);
            db.Sweeps.RaiseClock(unmarked.Select(step => step.Clock).DefaultIfEmpty().Max());
            db.Transaction.OnCommit(() => applied.UnionWith(unmarked.Select(step => step.Result)));
        }).ConfigureAwait(false);
        return applied;
    }

    private async ValueTask<HashSet<int>> UnmarkInMemoryAsync(Survey survey, IEnumerable<PruneStep> steps)
    {
        var applied = new HashSet<int>();
        foreach (var step in steps)
        {
            var row = survey.Snapshot.Results[step.Result];
            if (survey.Unstored[row.Id] is { Mark: Mark.Retained, IsStored: false } result && result.Used == row.Used)
            {
                applied.Add(step.Result);
                await owners.UnmarkAsync(result).ConfigureAwait(false);
            }
        }

        return applied;
    }

    /// <summary>Deletes those of the results that have no owner, and then what only they kept.</summary>
    private void Collect(Connection db, IEnumerable<long> ids, DeletionGuard guard)
    {
        var open = new Stack<long>(ids.OrderDescending());
        var mayStandIn = db.Graph.HasClasses();
        while (open.TryPop(out var id))
        {
            if (db.Results.IsUnowned(id) && guard.MayDelete(id))
            {
                EndAnswers(db, id, mayStandIn);
                db.Results.Delete(id).ForEach(open.Push);
            }
        }
    }

    private void EndAnswers(Connection db, long id, bool mayStandIn)
    {
        if (!mayStandIn && _evictionsLeft <= 0)
        {
            db.Answers.DeleteOf(id);
            return;
        }

        foreach (var row in db.Answers.Of(id))
        {
            var answer = Answer.TryRead(row);
            if (answer is not null && _evictionsLeft-- > 0)
            {
                db.Evictions.Add(row.Key.Short, stamps.Next(), answer.Needs.Deadline);
            }

            // An answer outlives its result if an equivalent may stand in. The cleanup drops it if none does.
            db.Transaction.Ended(row.Key.Short);
            if (answer is null || !mayStandIn || new Classes(db.Graph).IsAlone(answer.Output))
            {
                db.Answers.Delete(row.Key, row.Slot);
            }
        }
    }
}
