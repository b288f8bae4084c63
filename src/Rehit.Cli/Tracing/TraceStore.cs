namespace Rehit.Cli.Tracing;

/// <summary>
/// What one run observed, as it is stored. The part that its step's jobs have in common is a blob, and so stored once.
/// </summary>
internal sealed record StoredTrace(Digest Questions, Blob Common, byte[] Own, string? Gap);

/// <summary>The latest traces of a job, newest first, no two of which ask the same questions.</summary>
internal sealed record RecentTraces(IReadOnlyList<StoredTrace> Traces);

/// <summary>Stands for the right to run a job. Its token keeps remotes from being asked about it.</summary>
internal sealed record JobTurn(Digest Declared, Token ThisStore);

/// <summary>What a traced job observed, or would observe now, in the two parts in which that is stored.</summary>
internal sealed record Observed(Observations Common, Observations Own, string? Gap)
{
    public Observations All => field ??= Common.With(Own);

    public Digest Questions => Digest.Of($"{Common.QuestionsDigest} {Own.QuestionsDigest} {Gap is null}");

    /// <summary>The observations to which the same lists, answered anew, have another answer.</summary>
    public List<ObservedChange> ChangesTo(Observed now) => [.. Common.ChangesTo(now.Common), .. Own.ChangesTo(now.Own)];

    /// <summary>The key of the job's result, given the key of what it declares.</summary>
    public Digest KeyOf(Digest declared) => Digest.Of($"traced {declared} {Common.Digest} {Own.Digest} {Gap is null}");
}

/// <summary>The outcome of looking for a traced job's result.</summary>
/// <param name="Hit">What the result that was found rests on, as it is now. Null after a miss.</param>
/// <param name="TracesId">The id in the store of the traces that led to it.</param>
/// <param name="Changes">After a miss, what differs from the job's latest trace. Null if it has none.</param>
/// <param name="Known">The traces that were tried, as they were stored.</param>
internal sealed record TraceLookup(Observed? Hit, string TracesId, List<ObservedChange>? Changes, List<Observed> Known);

/// <summary>What a command may do with the store and its remotes.</summary>
/// <param name="OnlyLooks">Whether a lookup must change nothing, not even the time of a last use.</param>
/// <param name="Pushes">Whether local hits are uploaded.</param>
internal sealed record TraceAccess(bool OnlyLooks, bool Pushes)
{
    /// <summary>The upload goes on in the background, and is skipped if the remote has the result.</summary>
    public void Share(Cache cache, Cached hit)
    {
        if (Pushes && hit.Explanation.Tier is null)
        {
            _ = cache.PushAsync(hit.Call).AsTask();
        }
    }
}

/// <summary>
/// Finds traced results in two phases. The key of what a job declares leads to its latest traces. The present answers to the
/// questions of each, added to that key, lead to a result. So results for any number of states lie side by side.
/// </summary>
internal sealed class TraceStore(Cache cache, Session session, TraceAccess access)
{
    public const string Operation = "rehit.traces";

    private const int MostTraces = 12;

    static TraceStore()
    {
        Cache.IncludeType<RecentTraces>();
        Cache.IncludeType<StoredTrace>();
        Cache.IncludeType<JobTurn>();
    }

    /// <summary>
    /// A result that requires this is never pushed, since the token of a secret means nothing to another store.
    /// </summary>
    private Token ThisStore { get; } = session.BindSecret("this store");

    public BaselineStore Baselines { get; } = new(cache, session, access);

    /// <summary>Tells the call that is to store a traced result what its run was like.</summary>
    public void Describe(CallContext call, Observed observed, TimeSpan runTime)
    {
        call.AddRunTime(runTime);
        if (observed.Gap is not null)
        {
            call.Require(ThisStore);
        }
    }

    /// <summary>
    /// Copies a job's traces to where later runs do not replace them, and gives the id of the copy, which is to be pinned with
    /// the job's result. Null if it has none.
    /// </summary>
    public async Task<string?> CopyToPinAsync(Digest declared, IReadOnlyDictionary<string, string> labels)
    {
        List<StoredTrace> all = [];
        await session.PeekAsync(
            RequestFor(declared, NeverRun) with { Accepts = [(PinnedCall(declared), "pinned")], Reject = Collect });
        if (all.Count == 0)
        {
            return null;
        }

        RecentTraces copy = new([.. all.DistinctBy(static trace => trace.Questions).Take(MostTraces)]);
        var request =
            RequestFor(PinnedKey(declared), NeverRun) with { Labels = labels, Reject = static (_, _) => new("it is replaced") };
        return (await session.AddAsync(request, copy)).Id;

        ValueTask<string?> Collect(RecentTraces recent, CancellationToken token)
        {
            all.AddRange(recent.Traces);
            return new("there may be more");
        }
    }

    /// <summary>Tries the keys that a job's traces lead to, until one has a result.</summary>
    /// <param name="request">The job.</param>
    /// <param name="hasResult">Looks a key up. It is given what the key stands for, and the key.</param>
    /// <param name="stop">Ends the search.</param>
    public async Task<TraceLookup> FindAsync(
        TraceRequest request, Func<Observed, Digest, ValueTask<bool>> hasResult, CancellationToken stop)
    {
        List<StoredTrace> seen = [];
        List<Observed> known = [];
        (Observed? hit, List<ObservedChange>? changes) = (null, null);

        // Turning down the traces that this store has makes it ask the remotes for theirs.
        var traces = RequestFor(request, NeverRun) with
        {
            Accepts = [(PinnedCall(request.Declared), "pinned")],
            Reject = TryAllAsync,
        };
        string id = "";
        if (access.OnlyLooks)
        {
            await session.PeekAsync(traces, stop);
        }
        else if (await session.FindAsync(traces, stop) is { } found)
        {
            id = found.Id;
            access.Share(cache, found);
            await session.ReleaseAsync(found);
            if (found.Explanation.Tier is not null)
            {
                // Those of the remote have taken the place of this store's own.
                id = await AddAsync(request, seen.FindAll(static trace => trace.Gap is null), found.Explanation.RunTime, stop);
            }
        }

        return new(hit, id, hit is null ? changes : null, known);

        async ValueTask<string?> TryAllAsync(RecentTraces recent, CancellationToken token)
        {
            foreach (var trace in recent.Traces.Where(trace => !seen.Exists(other => other.Questions == trace.Questions)))
            {
                seen.Add(trace);
                if (hit is not null || await LoadAsync(trace, token) is not { } before || !request.MayUse(before))
                {
                    continue;
                }

                known.Add(before);
                var now = request.Step.Checker.Check(request.Job, before);
                if (request.Undo(now) is { } earlier && await hasResult(now, earlier.KeyOf(request.Declared)))
                {
                    hit = now;
                }

                changes ??= hit is null ? before.ChangesTo(now) : null;
            }

            return hit is null ? "none of its traces leads to a result" : null;
        }
    }

    /// <summary>
    /// Makes a trace lead to its result, which must have been stored under its key, and gives the id of the traces.
    /// </summary>
    /// <param name="request">The job.</param>
    /// <param name="observed">What it observed.</param>
    /// <param name="runTime">How long it took. Losing the trace would cost as much as losing the result.</param>
    /// <param name="stop">Ends the work.</param>
    public async Task<string> AddAsync(TraceRequest request, Observed observed, TimeSpan runTime, CancellationToken stop)
    {
        using MemoryStream common = new(observed.Common.ToBytes());
        var blob = await session.Files.StoreAsync(common, stop);
        StoredTrace trace = new(observed.Questions, blob, observed.Own.ToBytes(), observed.Gap);
        return await AddAsync(request, [trace], runTime, stop);
    }

    /// <summary>
    /// Does some work while no other run does any for this key. The work should look for a result first, since whoever had the
    /// turn before may have stored one.
    /// </summary>
    public async Task<T> InTurnAsync<T>(Digest declared, Func<Task<T>> work, CancellationToken stop)
    {
        TaskCompletionSource began = new(TaskCreationOptions.RunContinuationsAsynchronously);
        TaskCompletionSource ended = new(TaskCreationOptions.RunContinuationsAsynchronously);
        var turns = cache.Define("rehit.turn", 1, (JobTurn _, CallContext call) => HoldAsync(call), source: null);

        // The work stays outside the body, so that its calls are not nested in this one and it is not cut off by a cancellation.
        var turn = session.CallAsync(turns.For(new(declared, ThisStore)), stop).AsTask();
        try
        {
            await await Task.WhenAny(began.Task, turn);
            return await work();
        }
        finally
        {
            ended.SetResult();
            await ((Task)turn).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            await (turn.IsCompletedSuccessfully ? session.ReleaseAsync(turn.Result) : default);
        }

        async Task<bool> HoldAsync(CallContext call)
        {
            call.Limit(Reuse.None);
            began.SetResult();
            await ended.Task;
            return true;
        }
    }

    private static Task<RecentTraces> NeverRun(CallContext call) =>
        throw new InvalidOperationException("A lookup must not run its body.");

    // The store runs one body at a time for a key, and first shows it the latest answer, so no process loses another's trace.
    private async Task<string> AddAsync(TraceRequest request, List<StoredTrace> added, TimeSpan runTime, CancellationToken stop)
    {
        bool isIncomplete = added.Exists(static trace => trace.Gap is not null);
        List<StoredTrace> known = [];
        var traces = await session.CallAsync(RequestFor(request, Merge) with { Reject = LacksAny }, stop);
        await session.ReleaseAsync(traces);
        return traces.Id;

        ValueTask<string?> LacksAny(RecentTraces recent, CancellationToken token)
        {
            known.AddRange(recent.Traces.Where(trace => trace.Gap is not null == isIncomplete));
            bool hasAll = added.Take(MostTraces).All(trace => recent.Traces.Take(Math.Max(1, added.Count)).Any(other =>
                other.Common.Equals(trace.Common) && other.Own.AsSpan().SequenceEqual(trace.Own) && other.Gap == trace.Gap));
            return new(hasAll ? null : "it lacks a trace");
        }

        async Task<RecentTraces> Merge(CallContext call)
        {
            call.AddRunTime(runTime);
            if (isIncomplete)
            {
                call.Require(ThisStore);
            }

            List<StoredTrace> kept = [];
            foreach (var trace in added.Concat(known))
            {
                if (kept.Count < MostTraces && !kept.Exists(other => other.Questions == trace.Questions)
                    && await call.Session.Files.FetchAsync(trace.Common, call.CancellationToken))
                {
                    kept.Add(trace);
                }
            }

            return new(kept);
        }
    }

    private static Digest PinnedKey(Digest declared) => Digest.Of($"pinned {declared}");

    private Call PinnedCall(Digest declared) => RequestFor(PinnedKey(declared), NeverRun).Call;

    private Request<RecentTraces> RequestFor(TraceRequest request, Func<CallContext, Task<RecentTraces>> body) =>
        RequestFor(request.Declared, body) with { Description = request.Description, Labels = request.Labels };

    private Request<RecentTraces> RequestFor(Digest key, Func<CallContext, Task<RecentTraces>> body) =>
        cache.Define(Operation, 1, (Digest _, CallContext call) => body(call), source: null).For(key);

    // A trace that cannot be read leads nowhere, and the job's next run replaces it.
    private async ValueTask<Observed?> LoadAsync(StoredTrace trace, CancellationToken stop)
    {
        try
        {
            if (Observations.Recall(trace.Common.Digest) is not { } common)
            {
                await using var blob = await session.Files.OpenAsync(trace.Common, stop);
                MemoryStream bytes = new();
                blob.CopyTo(bytes);
                common = Observations.ReadShared(bytes.GetBuffer().AsMemory(0, (int)bytes.Length));
            }

            return new(common, Observations.Read(trace.Own), trace.Gap);
        }
        catch (Exception e)
            when (e is InvalidDataException or CacheException { Error: CacheError.NotFound or CacheError.Damaged })
        {
            return null;
        }
    }
}
