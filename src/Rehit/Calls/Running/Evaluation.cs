using Rehit.Events;
using Rehit.Flights;
using Rehit.Ownership;

namespace Rehit.Calls;

/// <summary>One attempt at a lazy result's work. It gives true if it ran the body and that required a token.</summary>
internal sealed class Evaluation(Engine engine, Result result) : IWork<bool>
{
    private Hold _hold = null!;
    private Session _session = null!;

    public Call Call => result.Head.Call;

    public object Subject => result;

    /// <summary>Lets the work outlive its starter.</summary>
    public void Prepare(Hold hold, Scope starter) => (_hold, _session) = (hold, new Session(engine, starter, default));

    public async ValueTask<bool> RunAsync(CancellationToken abandoned)
    {
        using var turn = await engine.Store.Locks.TakeAsync(result.Id, abandoned).ConfigureAwait(false);
        var exists = !result.IsStored || engine.Delivery.Refresh(result, withValue: true);
        if (!result.IsPending)
        {
            return false;
        }

        var definition = Worker(exists);
        var ask = new Ask(Call, definition.Kind) { Definition = definition, Lifetime = definition.Settings.Lifetime };
        var context = new CallContext(_session, ask, started: 0, abandoned);
        using var span = Telemetry.StartSpan($"evaluate {Call.Operation}", result.Origin?.Value ?? default);
        try
        {
            return await WorkAsync(definition, context).ConfigureAwait(false) && !result.Head.Needs.IsOpenToAll;
        }
        catch (Exception e) when (e == context.FailedDependency && !SpeaksForItself(e))
        {
            var fault = new CacheException(CacheError.DependencyFailed, $"{Call} needs lazy work that failed: {e.Message}", e);
            Telemetry.Fail(span, fault);
            throw fault;
        }
        catch (Exception e)
        {
            Telemetry.Fail(span, e);
            throw;
        }
    }

    public async ValueTask EndAsync()
    {
        await using var hold = _hold;
        await _session.EndAsync().ConfigureAwait(false);
    }

    public ValueTask ReleaseAsync(bool value) => default;

    public override string ToString() => $"evaluating {Call}";

    private static bool SpeaksForItself(Exception failure) => failure is OperationCanceledException
        or CacheException { Error: CacheError.Recursion or CacheError.DependencyFailed or CacheError.Denied };

    /// <summary>The operation that does the work.</summary>
    /// <exception cref="CacheException">The work cannot or may not be done here.</exception>
    private Definition Worker(bool exists)
    {
        // Work that was done once and lost is not done again under the same identity, which has answers built on it.
        if (!exists || result.Head.Spent)
        {
            throw new CacheException(
                CacheError.NotFound, $"The value of {Call} is lost. Make the call again to get a new result.");
        }

        if (engine.Definitions.Find(result.Head.Work!.Value) is not { Resume: not null } definition)
        {
            throw new CacheException(
                CacheError.NotFound,
                $"{Call} is pending, but its lazy operation is not defined with that version and those types.");
        }

        if (engine.ReplayOnly)
        {
            throw new CacheException(CacheError.ReplayMiss, $"{Call} is pending, and this cache only replays.");
        }

        var implicits = Definition.Read(engine.Implicits).Concat(definition.ImplicitsVary ? [] : definition.ReadImplicits());
        if (implicits.FirstOrDefault(pair => Call.Implicit.GetValueOrDefault(pair.Key) != pair.Value).Key is { } name)
        {
            throw new CacheException(
                CacheError.Denied, $"{Call} was made with another value of the implicit input '{name}', so it cannot run here.");
        }

        return definition;
    }

    /// <summary>Runs the body and commits its value. False if an attempt that had been abandoned committed first.</summary>
    private async ValueTask<bool> WorkAsync(Definition definition, CallContext context)
    {
        var (arguments, reference) = await engine.Decoding.OpenAsync(result).ConfigureAwait(false);
        var clock = engine.Time.GetTimestamp();
        var made = await context.RunAsync(_ => ResumeAsync(definition, arguments, reference, context)).ConfigureAwait(false);
        var cost = (engine.Time.GetElapsedTime(clock) + context.EarlierRunTime).Ticks;

        var source = made.Existing is null ? null : engine.Owners.Peek(made.Existing.Result.Id)!;
        var maker = await TakeChargeAsync(made.Value, source, definition.Kind, context).ConfigureAwait(false);
        var committed = new Completion(engine, result, maker, context, cost, source).TryCommit(() =>
        {
            if (source is null)
            {
                maker.Install(result, made.Value, definition.Kind);
            }
            else if (source.Shared is { } shared)
            {
                result.Shared = shared with { IsOwned = false };
            }
        });
        if (!committed)
        {
            await Collector.ReleaseAsync(made.Value, engine.Warnings).ConfigureAwait(false);
        }

        return committed;
    }

    /// <summary>Runs the body and, if that gives another call's result, that one's work as well.</summary>
    private async Task<Made> ResumeAsync(
        Definition definition, Payload arguments, Func<Type, int, object> reference, CallContext context)
    {
        var made = await definition.Resume!(arguments, reference, context).ConfigureAwait(false);
        if (made.Existing is { } other)
        {
            await using var hold = await engine.Delivery.OwnAsync(other.Result.Id, _session.Scope).ConfigureAwait(false);
            await engine.Evaluations.FinishAsync(hold, _session.Scope, context.CancellationToken).ConfigureAwait(false);
            Inheritance.Read(engine, hold.Result);
        }

        return made;
    }

    /// <summary>Encodes the value, or copies that of another result, and has this result keep all that it refers to.</summary>
    private async ValueTask<ResultMaker> TakeChargeAsync(object? value, Result? source, ValueKind kind, CallContext context)
    {
        var reuse = context.Reuse == Reuse.Retained && !result.IsStored ? Reuse.WhileHeld : context.Reuse;
        var maker = new ResultMaker(context, reuse);
        await (source is null ? maker.AddValueAsync(value, kind) : maker.AddCopyAsync(source)).ConfigureAwait(false);

        // A value without a codec keeps all that its body touched, which may be this very result.
        maker.Dependencies.Remove(result);
        if (!maker.Dependencies.TrueForAll(dependency => engine.Owners.Depend(result, dependency)))
        {
            await Collector.ReleaseAsync(value, engine.Warnings).ConfigureAwait(false);
            throw new CacheException(
                CacheError.Recursion, $"The value of {Call} embeds a result that depends on it. Break the cycle.");
        }

        if (context.Reuse == Reuse.None)
        {
            // The answer was recorded before the body could decline, so the result itself is made to have expired.
            context.Needs.Expire(0);
        }

        engine.Owners.Occupy(result, [.. maker.Units]);
        return maker;
    }
}
