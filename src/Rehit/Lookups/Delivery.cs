using Rehit.Answers;
using Rehit.Identity;
using Rehit.Operations;
using Rehit.Ownership;
using Rehit.Results;
using Rehit.Storage;

namespace Rehit.Lookups;

/// <summary>Hands results to sessions: it claims each against pruners, has its needs checked once more, and decodes it.</summary>
internal sealed class Delivery(
    StoreIndex index, ChangeLog changes, ResultClaims claims, AccessPolicy access, Decoding decoding, Inheritance inheritance)
{
    /// <summary>
    /// Claims and decodes what a lookup found, and lets the request check it. Gives a hold, or why there is none.
    /// </summary>
    public async ValueTask<(Hold? Hold, Miss? Miss)> TakeAsync(
        Ask ask, Result found, long seen, Scope scope, CancellationToken cancellationToken)
    {
        await using var hold = await claims.ClaimAsync(found, seen).ConfigureAwait(false);
        if (hold is null)
        {
            return (null, new Miss(Reason.Evicted));
        }

        var result = hold.Result;
        var miss = access.Forbidden(result.Head.Needs, scope)
            ?? await decoding.PrepareAsync(result, ask.Kind).ConfigureAwait(false);
        if (miss is null && ask.Reject is { } reject && !result.IsPending)
        {
            var value = await decoding.ValueAsync(result, ask.Kind).ConfigureAwait(false);
            scope.AdmitThisFlow();
            if (await reject(value, cancellationToken).ConfigureAwait(false) is { } why)
            {
                miss = new Miss(Reason.Rejected, why);
            }
        }

        return (miss is null ? hold.Another() : null, miss);
    }

    /// <summary>Makes a session an owner of a result that it names, if it may have it.</summary>
    /// <exception cref="CacheException">The result is gone, or the session may not have it.</exception>
    public async ValueTask<Hold> OwnAsync(long id, Scope scope)
    {
        await using var hold = await claims.HoldAsync(id).ConfigureAwait(false) ?? throw new CacheException(
            CacheError.NotFound,
            $"The result {Stamps.Format(id)} is not in this cache. "
            + "A handle keeps nothing alive: keep its session open, or make its call again.");
        Permit(hold.Result, scope);
        scope.Own(hold);
        return hold.Another();
    }

    /// <exception cref="CacheException">The session may not have the result.</exception>
    public void Permit(Result result, Scope scope)
    {
        if (access.Forbidden(result.Head.Needs, scope) is { } miss && !scope.WasGranted(result))
        {
            throw new CacheException(
                CacheError.Denied,
                $"This session may not have the result of {result.Head.Call}: {miss.Detail}. "
                + "Bind what it needs, or make the call.");
        }
    }

    /// <summary>
    /// Gives a held result's canonical equivalent in its place, and passes on to the running body what that rests on.
    /// </summary>
    public async ValueTask<Hold> SubstituteAsync(Hold hold, ValueKind kind, Scope scope)
    {
        var seen = changes.CatchUp();
        var head = hold.Result.Head;
        var earliest = index.Read(db => access.Canonical(db, head.Identity, head.Type, scope));
        if (earliest is var (result, facts) && result.Id < hold.Result.Id)
        {
            var (canonical, _) = await TakeAsync(new Ask(head.Call, kind), result, seen, scope, default).ConfigureAwait(false);
            if (canonical is not null)
            {
                inheritance.Body?.Needs.Add(facts);
                return canonical;
            }
        }

        return hold.Another();
    }
}
