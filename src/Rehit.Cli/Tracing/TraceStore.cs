using System.Collections.Concurrent;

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

    /// <summary>The key of the job's result, given the key of what it declares.</summary>
    public Digest KeyOf(Digest declared) => Digest.Of($"traced {declared} {Common.Digest} {Own.Digest} {Gap is null}");
}

/// <summary>The outcome of looking for a traced job's result.</summary>
/// <param name="Hit">What the result that was found rests on, as it is now. Null after a miss.</param>
/// <param name="Traces">The call whose answer led to it, which must be pushed and pinned with the result.</param>
/// <param name="Changes">After a miss, what differs from the job's latest trace. Null if it has none.</param>
/// <param name="Known">The traces that were tried, as they were stored.</param>
internal sealed record TraceLookup(Observed? Hit, Call? Traces, List<ObservedChange>? Changes, List<Observed> Known);

/// <summary>
/// Finds traced results in two phases. The key of what a job declares leads to its latest traces. The present answers to the
/// questions of each, added to that key, lead to a result. So results for any number of states lie side by side.
/// </summary>
internal sealed class TraceStore(Cache cache, Session session)
{
    private const int MostTraces = 12, MostLoaded = 64;

    private readonly ConcurrentDictionary<Digest, Observations> _loaded = [];

    static TraceStore()
    {
        Cache.IncludeType<RecentTraces>();
        Cache.IncludeType<JobTurn>();
    }

    /// <summary>
    /// A result that requires this is never pushed, since the token of a secret means nothing to another store.
    /// </summary>
    public Token ThisStore => field ??= session.BindSecret("this store");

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
        var traces = Describe(request, NeverRun) with { Reject = TryAllAsync };
        if (request.IsPeek)
        {
            await session.PeekAsync(traces, stop);
        }
        else if (await session.FindAsync(traces, stop) is { } found)
        {
            await session.ReleaseAsync(found);
            if (found.Explanation.Tier is not null)
            {
                // Those of the remote have taken the place of this store's own.
                await AddAsync(request, seen.FindAll(static trace => trace.Gap is null), found.Explanation.RunTime, stop);
            }
        }

        return new(hit, hit is null ? null : traces.Call, hit is null ? changes : null, known);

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
                var now = request.Step.Check(request.Job, before);
                if (request.Undo(now) is { } earlier && await hasResult(now, earlier.KeyOf(request.Declared)))
                {
                    hit = now;
                }

                changes ??= hit is null ? before.All.ChangesTo(now.All) : null;
            }

            return hit is null ? "none of its traces leads to a result" : null;
        }
    }

    /// <summary>Makes a trace lead to its result, which must have been stored under its key.</summary>
    /// <param name="request">The job.</param>
    /// <param name="observed">What it observed.</param>
    /// <param name="runTime">How long it took. Losing the trace would cost as much as losing the result.</param>
    /// <param name="stop">Ends the work.</param>
    public async Task<Call> AddAsync(TraceRequest request, Observed observed, TimeSpan runTime, CancellationToken stop)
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
    private async Task<Call> AddAsync(TraceRequest request, List<StoredTrace> added, TimeSpan runTime, CancellationToken stop)
    {
        bool isIncomplete = added.Exists(static trace => trace.Gap is not null);
        List<StoredTrace> known = [];
        var traces = Describe(request, Merge) with { Reject = LacksAny };
        await session.ReleaseAsync(await session.CallAsync(traces, stop));
        return traces.Call;

        ValueTask<string?> LacksAny(RecentTraces recent, CancellationToken token)
        {
            known.AddRange(recent.Traces.Where(trace => trace.Gap is not null == isIncomplete));
            bool hasAll = added.Take(MostTraces).All(trace => recent.Traces.Take(added.Count).Any(other =>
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

    private Request<RecentTraces> Describe(TraceRequest request, Func<CallContext, Task<RecentTraces>> body) =>
        cache.Define("rehit.traces", 1, (Digest _, CallContext call) => body(call), source: null).For(request.Declared) with
        {
            Description = request.Description,
            Labels = request.Labels,
        };

    // A trace that cannot be read leads nowhere, and the job's next run replaces it.
    private async ValueTask<Observed?> LoadAsync(StoredTrace trace, CancellationToken stop)
    {
        try
        {
            if (!_loaded.TryGetValue(trace.Common.Digest, out var common))
            {
                MemoryStream bytes = new();
                await using (var blob = await session.Files.OpenAsync(trace.Common, stop))
                {
                    blob.CopyTo(bytes);
                }

                if (_loaded.Count >= MostLoaded)
                {
                    _loaded.Clear();
                }

                bytes.Position = 0;
                common = _loaded.GetOrAdd(trace.Common.Digest, Observations.Read(bytes));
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
