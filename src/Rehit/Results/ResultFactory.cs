using Rehit.Identity;
using Rehit.Ownership;

namespace Rehit.Results;

/// <summary>Makes new results in memory, whether a run here or a second tier gave them.</summary>
internal sealed class ResultFactory(Owners owners, Stamps stamps, TimeProvider time)
{
    /// <summary>Gives a result that nothing can find yet.</summary>
    /// <param name="head">What describes it.</param>
    /// <param name="payload">Its value or pending work; null if that has no stored form.</param>
    /// <param name="cost">How long its run took, in ticks.</param>
    /// <param name="dependencies">Results that the caller holds.</param>
    /// <param name="units">The storage that it occupies.</param>
    /// <param name="prunesBytesFirst">Whether its blobs get a mark of their own.</param>
    public Hold Add(
        ResultHead head, Payload? payload, long cost, List<Result> dependencies, IEnumerable<Unit> units, bool prunesBytesFirst)
    {
        var (id, now) = (stamps.Next(), time.Now);
        var isStorable = payload is not null && !dependencies.Exists(dependency => dependency.IsUnstorable);
        var residence = isStorable ? Residence.InMemory : Residence.Unstorable;
        var result = new Result(id, head with { Call = head.Call.WithoutParts() }, residence)
        {
            Payload = payload?.ToRecord(id),
            Cost = cost,
            Created = now,
            Used = now,
            Units = [.. units.Distinct()],
            PrunesBytesFirst = prunesBytesFirst,
        };
        return owners.Add(result, dependencies);
    }
}
