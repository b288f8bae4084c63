using Rehit.Answers;
using Rehit.Ownership;
using Rehit.Storage;

namespace Rehit.Calls;

/// <summary>
/// Requests for a plain value, which the caller gets without a session: from the working set, else copied out of the
/// store with nothing claimed, else through a session that lasts for the one request.
/// </summary>
internal sealed class PlainCalls(Engine engine)
{
    private static readonly Scope Nobody = new(starter: null);

    /// <param name="request">The request.</param>
    /// <param name="key">The key under which the caller has already looked in the working set.</param>
    /// <param name="cancellationToken">Ends the wait.</param>
    public async ValueTask<T> GetAsync<T>(Request<T> request, byte[]? key, CancellationToken cancellationToken)
    {
        cancellationToken.ThrowIfCancellationRequested();
        var ask = request.ToAsk();
        if (ask.Kind.NeedsSession)
        {
            throw NeedsSession(ask.Kind.Name);
        }

        // A request inside a body has needs to pass on, and the bindings of that body's session.
        if (CallContext.Current is not null || !request.IsOrdinary || ask.Reuse != Reuse.Retained)
        {
            return await ThroughSessionAsync(request, ask, missed: null, place: null, cancellationToken).ConfigureAwait(false);
        }

        if (key is null)
        {
            key = KeyOf(ask);
            if (engine.WorkingSet.TryGet(ask.Definition!, key, out var hot))
            {
                return (T)hot!;
            }
        }

        engine.Definitions.CheckBody(ask.Definition!);
        var place = new HotPlace(key, engine.WorkingSet.Version());
        var finding = engine.Lookup.Find(ask, Nobody, refused: null);
        if (finding.Hit is { } hit && TryCopyOut(ask, hit, place, out var value))
        {
            return (T)value!;
        }

        var missed = finding.Hit is null ? finding : null;
        return await ThroughSessionAsync(request, ask, missed, place, cancellationToken).ConfigureAwait(false);
    }

    private static InvalidOperationException NeedsSession(string type) => new(
        $"A {type} is disposable or refers to stored data, so it is valid only while a session owns it. Use Session.CallAsync.");

    private static byte[] KeyOf(Ask ask)
    {
        var key = new byte[1 + Digest.Size];
        key[0] = HotTable.ByCallKey;
        ask.Key.Digest.CopyTo(key.AsSpan(1));
        return key;
    }

    private async ValueTask<T> ThroughSessionAsync<T>(
        Request<T> request, Ask ask, Finding? missed, HotPlace? place, CancellationToken cancellationToken)
    {
        await using var session = CallContext.Current?.Session is { } outer && outer.Engine == engine
            ? new Session(engine, outer.Scope, abort: default)
            : engine.Sessions.Open(abort: default);
        using var entered = session.Blobs.Enter(ref cancellationToken);
        var scope = session.Scope;
        while (true)
        {
            await using var served =
                (await engine.Requests.ServeAsync(ask, scope, mayRun: true, missed, cancellationToken).ConfigureAwait(false))!;
            await session.RunHookAsync(request.Hook, ask, served).ConfigureAwait(false);
            var (hold, value) = (served.Hold, served.Original);
            var wasPending = hold.Result.IsPending;
            try
            {
                value ??= await engine.Evaluations.ValueAsync(hold, ask.Kind, scope, cancellationToken).ConfigureAwait(false);
            }
            catch (CacheException e) when (e.Error == CacheError.Denied && wasPending && !hold.Result.IsPending)
            {
                // Another session did the work, and its value is not for this one, which now misses and does its own.
                missed = null;
                continue;
            }

            if (ValueKind.IsDisposable(value))
            {
                throw NeedsSession(value!.GetType().Name);
            }

            if (place is not null)
            {
                KeepIfStored(ask, served, value, place.Value);
            }

            return (T)value!;
        }
    }

    private void KeepIfStored(Ask ask, Served served, object? value, HotPlace place)
    {
        if (served is { IsCurrent: true, IsBorrowed: false }
            && served.Hold.Result is { IsStored: true, IsUnstorable: false, Payload: { } record } result)
        {
            Keep(ask, served.Answer, served.Candidate, result, Payload.Read(record, result.Id), value, place);
        }
    }

    /// <summary>Decodes a stored hit that needs nothing written for it: no mark, no shortcut and no answer.</summary>
    private bool TryCopyOut(Ask ask, Candidate hit, HotPlace place, out object? value)
    {
        value = null;
        if (hit.IsNewlyFound
            || hit.Result is not { IsCopy: true, IsPending: false, Mark: not Mark.None, Payload: { } record } result
            || engine.MemoryAnswers.Of(result.Id).Length > 0)
        {
            return false;
        }

        Payload payload;
        try
        {
            payload = Payload.Read(record, result.Id);
            value = ask.Kind.Read(payload, WorkingSet.NoReferences);
        }
        catch (Exception)
        {
            // The way through a session meets the same fault, reports it and runs the body.
            return false;
        }

        engine.Backlog.RecordUse(result.Id, engine.Now);
        engine.Telemetry.Count(ask.Call.Operation, Outcome.Hit, hit.Route);
        Keep(ask, hit.Answer, hit, result, payload, value, place);
        return true;
    }

    private void Keep(Ask ask, Answer answer, Candidate? hit, Result result, Payload payload, object? value, HotPlace place)
    {
        // An accepted answer leaves no shortcut, so nothing would end its copy when the call gets an answer of its own.
        var needs = result.Head.Needs;
        if (!answer.Needs.IsOpenToAll || !needs.IsOpenToAll || payload.References.Length > 0 || hit?.Accepted is not null
            || engine.MemoryAnswers.For(answer.Key).Length > 0)
        {
            return;
        }

        // A decoded value takes about twice its encoding, as text does.
        var copy = ask.Kind.IsImmutable ? value : payload;
        var size = ((ask.Kind.IsImmutable ? 2 : 1) * payload.Bytes.Length) + (sizeof(int) * payload.Order.Length)
            + place.Key.Length;
        var deadline = Math.Min(answer.DeadlineFor(ask.Lifetime), needs.Deadline);
        var entry = new HotEntry(ask.Definition!.Hot, place.Key, ask.Key.Short, result.Id, copy, deadline, size)
        {
            Produced = answer.Produced,
            IsIndirect = answer.Key != ask.Key || answer.Result != result.Id || answer.Needs.RestsOnOthers || needs.RestsOnOthers,
        };
        engine.WorkingSet.Add(entry, place.Version);
    }

    /// <summary>Where a copy would go in the working set, and that set's version from before the lookup.</summary>
    private readonly record struct HotPlace(byte[] Key, long Version);
}
