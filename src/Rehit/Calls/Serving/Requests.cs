using System.Diagnostics;
using Rehit.Answers;
using Rehit.Events;
using Rehit.Flights;
using Rehit.Ownership;
using RunSeat = Rehit.Flights.FlightTable<Rehit.Calls.SharingKey, Rehit.Calls.Run, Rehit.Calls.Served?>.Seat;

namespace Rehit.Calls;

/// <summary>Puts a request's steps in order: look up, deliver, and otherwise run or join a run.</summary>
internal sealed class Requests(Engine engine)
{
    public FlightTable<SharingKey, Run, Served?> Runs { get; } = new();

    /// <summary>Serves a request from the cache if it can, and by a run if it must.</summary>
    /// <param name="ask">The request.</param>
    /// <param name="scope">The session, which owns the result afterwards.</param>
    /// <param name="mayRun">If false, a miss gives null.</param>
    /// <param name="missed">A lookup that the caller has just made in vain.</param>
    /// <param name="cancellationToken">Ends the wait, and the run if nobody else waits.</param>
    public async ValueTask<Served?> ServeAsync(
        Ask ask, Scope scope, bool mayRun, Finding? missed, CancellationToken cancellationToken)
    {
        cancellationToken.ThrowIfCancellationRequested();
        using var span = mayRun && Telemetry.IsTracing && (ask.Reuse == Reuse.None || scope.IsFirstTrace(ask.Call))
            ? Telemetry.StartSpan(ask.Call.Operation)?.SetTag("rehit.key", ask.Call.Key)
            : null;
        try
        {
            Inheritance.Asked(engine, ask);
            var served = await ObtainAsync(ask, scope, mayRun, missed, cancellationToken).ConfigureAwait(false);
            if (served is not null)
            {
                Hand(served, ask, scope, span);
            }

            return served;
        }
        catch (Exception e)
        {
            Telemetry.Fail(span, e);
            throw;
        }
    }

    /// <summary>Says what a request would do. It neither counts as a use nor leaves a shortcut or a mark.</summary>
    public async ValueTask<Explanation> PeekAsync(Ask ask, Scope scope, CancellationToken cancellationToken)
    {
        var (served, finding) = await HitAsync(ask, scope, [], cancellationToken).ConfigureAwait(false);
        if (served is null && engine.Imports is { } imports && Imports.Applies(ask))
        {
            (served, finding) = await imports.AskAsync(ask, scope, finding, peek: true, cancellationToken)
                .ConfigureAwait(false);
        }

        await using (served)
        {
            return served?.Explanation ?? finding.Miss.As(ask.Reuse == Reuse.None ? Outcome.Uncached : Outcome.WouldRun);
        }
    }

    private async ValueTask<Served?> ObtainAsync(
        Ask ask, Scope scope, bool mayRun, Finding? missed, CancellationToken cancellationToken)
    {
        if (ask.Definition is { } definition)
        {
            engine.Definitions.CheckBody(definition);
        }

        var refused = new Dictionary<long, Miss>();
        for (var isFirstTry = true; ; isFirstTry = false)
        {
            var (served, finding) = isFirstTry && missed is not null
                ? (null, missed)
                : await HitAsync(ask, scope, refused, cancellationToken).ConfigureAwait(false);
            engine.Delivery.Discard(finding.Damaged, "Its record is corrupt.");
            if (served is null && isFirstTry && engine.Imports is not null && Imports.Applies(ask))
            {
                (served, finding) = await ImportAsync(ask, scope, finding, refused, cancellationToken).ConfigureAwait(false);
            }

            if (served is null && !mayRun)
            {
                return null;
            }

            served ??= await RunAsync(ask, scope, finding, refused, cancellationToken).ConfigureAwait(false);
            if (served is not null)
            {
                return await SettleAsync(ask, scope, served).ConfigureAwait(false);
            }
        }
    }

    /// <summary>Records what a served request leaves behind, and exchanges its hold for one on the result that it gets.</summary>
    private async ValueTask<Served> SettleAsync(Ask ask, Scope scope, Served served)
    {
        await using var own = served.Hold;
        engine.Publication.Settle(ask, served);
        var given = served.IsBorrowed && served.Explanation.Outcome != Outcome.Uncached
            ? await engine.Delivery.SubstituteAsync(own, ask.Kind, scope).ConfigureAwait(false)
            : own.Another();

        // The answer names what the body returned, so that must live as long as its substitute does here.
        scope.Own(own);
        return served with { Hold = given };
    }

    private async ValueTask<(Served?, Finding)> HitAsync(
        Ask ask, Scope scope, Dictionary<long, Miss> refused, CancellationToken cancellationToken)
    {
        while (true)
        {
            var finding = engine.Lookup.Find(ask, scope, refused);
            if (finding.Hit is not { } hit)
            {
                // A result that was discarded as it was refused has taken its answer, and so the reason, with it.
                var lost = finding.Miss.Reason == Reason.New && refused.Count > 0;
                return (null, lost ? finding with { Miss = refused.Values.First() } : finding);
            }

            var (hold, miss) = await engine.Delivery.TakeAsync(ask, hit.Result, finding.Seen, scope, cancellationToken)
                .ConfigureAwait(false);
            if (hold is not null)
            {
                return (new Served(hold, hit.Answer, hit.Explain(ask.Lifetime)) { Candidate = hit }, finding);
            }

            refused[hit.Result.Id] = miss!;
        }
    }

    /// <summary>Asks the second tier, unless another request is doing so and what that finds will do.</summary>
    private async ValueTask<(Served?, Finding)> ImportAsync(
        Ask ask, Scope scope, Finding missed, Dictionary<long, Miss> refused, CancellationToken cancellationToken)
    {
        var hadAny = await engine.Imports!.AwaitOtherAsync(ask, cancellationToken).ConfigureAwait(false);
        var (served, finding) = hadAny is null
            ? (null, missed)
            : await HitAsync(ask, scope, refused, cancellationToken).ConfigureAwait(false);
        return served is not null || hadAny == false
            ? (served, finding)
            : await engine.Imports.AskAsync(ask, scope, finding, peek: false, cancellationToken).ConfigureAwait(false);
    }

    /// <summary>Starts or joins a run. Null means that the request should look again.</summary>
    private async ValueTask<Served?> RunAsync(
        Ask ask, Scope scope, Finding missed, Dictionary<long, Miss> refused, CancellationToken cancellationToken)
    {
        var run = await Run.PrepareAsync(engine, ask, scope, missed.Miss, refused.ToDictionary()).ConfigureAwait(false);
        await using var seat = await run.BoardAsync(() => Seat(run, ask, scope, missed)).ConfigureAwait(false);
        if (ask.Reuse == Reuse.Retained)
        {
            seat.Work.Retain();
        }

        Served? ran;
        try
        {
            ran = await seat.WaitAsync(cancellationToken).ConfigureAwait(false);
        }
        catch (Exception e) when (e is CacheException { Error: CacheError.Denied } or ObjectDisposedException && !seat.IsStarter)
        {
            // What the starter lacked, or took away when it left, this request may have.
            return null;
        }

        if (ran is null || (!seat.IsStarter && !MayShare(ran, scope, missed)))
        {
            return null;
        }

        if (seat.IsStarter && engine.Finder.Forbidden(ran.Hold.Result.Head.Needs, scope) is not null)
        {
            scope.Grant(ran.Hold.Result);
        }

        if (seat.IsStarter)
        {
            return ran with { Hold = ran.Hold.Another() };
        }

        var joined = missed.Miss.As(Outcome.Joined) with { RunTime = ran.Explanation.RunTime };
        return ran with { Hold = ran.Hold.Another(), Explanation = joined, Original = null };
    }

    private RunSeat Seat(Run run, Ask ask, Scope scope, Finding missed)
    {
        if (ask.Reuse == Reuse.None || ask.ConcurrencyKey == "" || ask.IsAttachment)
        {
            return Runs.Alone(run);
        }

        if (ask.ConcurrencyKey is not null)
        {
            // Joining is what finds recursion, and a body could avoid it for ever by choosing new keys.
            Flight.RefuseRepeat(run.Subject);
        }

        var key = new SharingKey(ask.Key, ask.ConcurrencyKey, ask.Reuse == Reuse.Session ? scope.Root.Id : 0);
        return Runs.Join(key, run, other => !ask.Force && other.Announced > missed.Floor.Stamp);
    }

    private bool MayShare(Served ran, Scope scope, Finding missed) =>
        ran.Explanation.Outcome != Outcome.Uncached
        && ran.Answer.Started >= missed.Floor.Stamp
        && engine.Finder.Forbidden(ran.Answer.Needs, scope) is null
        && engine.Finder.Forbidden(ran.Hold.Result.Head.Needs, scope) is null
        && (missed.Seen <= ran.Answer.Needs.Since
            || engine.Store.Read(db => engine.Finder.Outdated(db, ran.Answer.Needs)) is null);

    private void Hand(Served served, Ask ask, Scope scope, Activity? span)
    {
        var result = served.Hold.Result;
        scope.Own(served.Hold);
        if (served.Answer.Needs.Session != 0)
        {
            // It serves the user's session again, also when only a body asked for it.
            scope.Root.Own(served.Hold);
        }

        if (served.Candidate is not null)
        {
            result.Used = engine.Now;
            engine.Backlog.RecordUse(result.Id, result.Used);
        }

        if (span is not null && result.IsPending)
        {
            result.Origin ??= new(span.Context);
        }

        Inheritance.Got(engine, ask, served);
        Telemetry.Describe(span, served.Explanation, result.IsPending);
        engine.Telemetry.Count(ask.Call.Operation, served.Explanation.Outcome, served.Explanation.Reason);
    }
}
