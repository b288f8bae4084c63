using Rehit.Flights;
using Rehit.Lookups;
using Rehit.Ownership;
using Rehit.Results;
using Rehit.Sessions;

namespace Rehit.Running;

/// <summary>Gets the value of a held result, first having its lazy work done, once for all who ask.</summary>
internal sealed class Evaluations(
    OpenSessions sessions, Delivery delivery, Decoding decoding, Inheritance inheritance, LazyRunner runner)
{
    public FlightTable<long, Evaluation, bool> Flights { get; } = new();

    public async ValueTask<object?> ValueAsync(Hold hold, ValueKind kind, Scope scope, CancellationToken cancellationToken)
    {
        if (hold.Result.Head.Type != kind.Type)
        {
            throw new CacheException(CacheError.Conflict, $"The result of {hold.Result.Head.Call} is not a {kind.Name}.");
        }

        await FinishAsync(hold, scope, cancellationToken).ConfigureAwait(false);
        inheritance.Read(hold.Result);
        return await decoding.ValueAsync(hold.Result, kind).ConfigureAwait(false);
    }

    private async ValueTask FinishAsync(Cached handle, Scope scope, CancellationToken cancellationToken)
    {
        await using var hold = await delivery.OwnAsync(handle.Result.Id, scope).ConfigureAwait(false);
        await FinishAsync(hold, scope, cancellationToken).ConfigureAwait(false);
        inheritance.Read(hold.Result);
    }

    private async ValueTask FinishAsync(Hold hold, Scope scope, CancellationToken cancellationToken)
    {
        var result = hold.Result;
        while (result.IsPending)
        {
            cancellationToken.ThrowIfCancellationRequested();
            var attempt = new Evaluation(result, (session, token) => runner.RunAsync(result, session, FinishAsync, token));
            await using var seat = Flights.Join(result.Id, attempt, static _ => true);
            if (seat.IsStarter)
            {
                seat.Work.Prepare(hold.Another(), sessions.OpenFor(scope));
            }

            try
            {
                if (await seat.WaitAsync(cancellationToken).ConfigureAwait(false) && seat.IsStarter)
                {
                    scope.Grant(result);
                }
            }
            catch (CacheException e) when (e.Error == CacheError.Denied && !seat.IsStarter)
            {
                // What the starter lacked, this session may have.
            }
            catch (Exception e) when (RunContext.Current is { } body)
            {
                body.FailedDependency = e;
                throw;
            }
        }

        // The work may have needed more than the pending result did.
        delivery.Permit(result, scope);
    }
}
