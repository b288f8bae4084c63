using Rehit.Answers;
using Rehit.EGraph;
using Rehit.Flights;
using Rehit.Identity;
using Rehit.Ownership;
using RunSeat = Rehit.Flights.FlightTable<Rehit.Calls.SharingKey, Rehit.Calls.Run, Rehit.Calls.Served?>.Seat;

namespace Rehit.Calls;

/// <summary>What requests must have in common to share a run. The session is zero unless reuse is confined to one.</summary>
internal readonly record struct SharingKey(CallKey Call, string? ConcurrencyKey, long Session);

/// <summary>
/// One run of a body, from the wait for other processes to publication. It gives null if it turns out needless.
/// </summary>
internal sealed class Run : IWork<Served?>
{
    private readonly Engine _engine;
    private readonly Session _session;
    private readonly Miss _miss;
    private readonly IReadOnlyDictionary<long, Miss> _refused;
    private readonly List<Result> _inputs = [];
    private volatile bool _retain;

    private Run(Engine engine, Ask ask, Scope starter, Miss miss, IReadOnlyDictionary<long, Miss> refused)
    {
        (_engine, Ask, _miss, _refused) = (engine, ask, miss, refused);
        _session = new Session(engine, starter, default);
        _retain = ask.Reuse == Reuse.Retained;
        Announced = engine.Store.Stamps.Next();
    }

    public Ask Ask { get; }

    /// <summary>A stamp from before the body began. A request whose floor is later must not join.</summary>
    public long Announced { get; }

    public object Subject => Ask.IsAttachment ? this : (_engine, Ask.Key);

    /// <summary>Gives the run a session that owns its inputs, so that it does not depend on its starter staying.</summary>
    public static async ValueTask<Run> PrepareAsync(
        Engine engine, Ask ask, Scope starter, Miss miss, IReadOnlyDictionary<long, Miss> refused)
    {
        var run = new Run(engine, ask, starter, miss, refused);
        try
        {
            foreach (var input in ask.Inputs)
            {
                await run.KeepAsync(input).ConfigureAwait(false);
            }

            return run;
        }
        catch
        {
            await run.EndAsync().ConfigureAwait(false);
            throw;
        }
    }

    /// <summary>Takes a seat, and closes this run's session unless this is the run that flies.</summary>
    public async ValueTask<RunSeat> BoardAsync(Func<RunSeat> take)
    {
        RunSeat? seat = null;
        try
        {
            return seat = take();
        }
        finally
        {
            if (seat is not { IsStarter: true })
            {
                await EndAsync().ConfigureAwait(false);
            }
        }
    }

    public void Retain() => _retain = true;

    public ValueTask EndAsync() => _session.EndAsync();

    public async ValueTask<Served?> RunAsync(CancellationToken abandoned)
    {
        using var turn = await WaitForOtherProcessesAsync(abandoned).ConfigureAwait(false);

        // Another process, or a run that ended just before this one began, may have answered meanwhile.
        var started = _engine.Store.Stamps.Next();
        if (Ask.LooksUp && _engine.Lookup.Find(Ask, _session.Scope, _refused).Hit is not null)
        {
            return null;
        }

        if (_engine.ReplayOnly && !Ask.IsAttachment)
        {
            throw new CacheException(
                CacheError.ReplayMiss,
                $"{Ask.Call} has no usable result ({_miss.Reason}), and this cache only replays. "
                + "Run it once without ReplayOnly.");
        }

        return await ProduceAsync(new CallContext(_session, Ask, started, abandoned), started).ConfigureAwait(false);
    }

    public ValueTask ReleaseAsync(Served? value) => value?.DisposeAsync() ?? default;

    public override string ToString() => Ask.Call.ToString();

    private async ValueTask KeepAsync(object input)
    {
        if (input is Cached handle)
        {
            await using var hold = await _engine.Delivery.OwnAsync(handle.Result.Id, _session.Scope).ConfigureAwait(false);
            _inputs.Add(hold.Result);
        }
        else if (input is Tree { Scan: null } tree)
        {
            _session.Blobs.Protect(tree.Blobs);
        }
        else if (input is Blob blob)
        {
            _session.Blobs.Protect([blob.Digest]);
        }
    }

    private ValueTask<IDisposable> WaitForOtherProcessesAsync(CancellationToken abandoned)
    {
        if (Ask.Reuse != Reuse.Retained || Ask.ConcurrencyKey == "" || Ask.IsAttachment)
        {
            return default;
        }

        // A forced call must not wait for a run that began before it, but others may as well wait for it.
        var work = Ask.Key.Short ^ (Ask.ConcurrencyKey is { } key ? new RecordWriter().Add(key).Hash().Short : 0);
        return Ask.Force ? new(_engine.Store.Locks.TryTake(work)!) : _engine.Store.Locks.TakeAsync(work, abandoned);
    }

    private async ValueTask<Served> ProduceAsync(CallContext context, long started)
    {
        var clock = _engine.Time.GetTimestamp();
        var made = Ask.PendingArguments is null ? await context.RunAsync(Ask.Body!).ConfigureAwait(false) : default;
        var cost = _engine.Time.GetElapsedTime(clock) + context.EarlierRunTime;

        // Any sharer can have an unretained call retained, but none can widen what the body allows.
        var asked = Ask.Reuse == Reuse.WhileHeld && _retain ? Reuse.Retained : Ask.Reuse;
        var reuse = context.Reuse > asked ? context.Reuse : asked;
        InheritFromInputs(context.Needs);
        var maker = new ResultMaker(context, reuse);
        await using var hold = await maker.MakeResultAsync(Ask, made, _inputs, cost).ConfigureAwait(false);

        var (answer, isCurrent) = Publish(hold.Result, context, started, reuse);
        var explanation = _miss.As(reuse == Reuse.None ? Outcome.Uncached : Outcome.Ran) with { RunTime = cost };
        return new Served(hold.Another(), answer, explanation)
        {
            IsCurrent = isCurrent,
            IsBorrowed = made.Existing is not null,
            Original = made.Value,
        };
    }

    private void InheritFromInputs(NeedsBuilder needs)
    {
        foreach (var input in _inputs)
        {
            needs.Add(Needs.None.WithPermissionsOf(input.Head.Needs));
        }

        foreach (var token in Ask.Inputs.OfType<Token>())
        {
            needs.Require(token.Digest);
        }
    }

    private (Answer Answer, bool IsCurrent) Publish(Result result, CallContext context, long started, Reuse reuse)
    {
        var digests = Ask.Digests.Count == 0 ? context.Digests : [.. Ask.Digests, .. context.Digests];
        foreach (var (_, content) in digests.Where(digest => digest.Label == Fact.ContentLabel))
        {
            _engine.Teaching.SetContent(result, content);
        }

        var now = _engine.Now;
        context.Needs.Expire(Answer.After(now, Ask.Lifetime));
        var (needs, origin) = (context.Needs.Build(), Ask.IsAttachment ? Origin.Taught : Origin.Run);
        var answer = new Answer(Ask.Key, Ask.OperationFloor, result.Id, result.Head.Identity, started, now, needs, origin)
        {
            IsTransient = context.Reuse == Reuse.WhileHeld,
        };
        var draft = new Draft(Ask, answer, result, reuse) { Digests = digests, RunKeyBorn = context.RunKeyBorn };
        var isCurrent = _engine.Publication.Publish(draft);
        if (reuse == Reuse.Retained || Ask.Force)
        {
            _engine.Pushes?.Queue(Ask.Call);
        }

        return (answer, isCurrent);
    }
}
