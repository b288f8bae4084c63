using Rehit.Answers;
using Rehit.Calls;
using Rehit.EGraph;
using Rehit.Identity;
using Rehit.Ownership;
using Rehit.Platform;
using Rehit.Storage;

namespace Rehit.Inspection;

/// <summary>Verifies every record and blob of a store while it is in use, and can drop what is damaged.</summary>
internal sealed class Checker(Engine engine, bool repair, CancellationToken cancellationToken)
{
    private const int Page = 1000;

    // Every step reads the store, so this is where a long check stops.
    private Store Store =>
        cancellationToken.IsCancellationRequested ? throw new OperationCanceledException(cancellationToken) : engine.Store;

    public IEnumerable<CacheException> Faults()
    {
        var faults = Structure().Concat(Units()).Concat(Results()).Concat(Answers()).Concat(Whole());
        foreach (var fault in faults)
        {
            yield return new CacheException(CacheError.Damaged, fault);
        }

        if (repair && !Store.IsInMemory)
        {
            new Strays(Store).Sweep();
        }

        if (Store.TakeDamageReport() is { } report)
        {
            yield return new CacheException(CacheError.Damaged, report);
        }
        else if (Store.IsInMemory && Store.Location is not null)
        {
            yield return new CacheException(
                CacheError.StoreUnavailable, $"The store at {Store.Location} could not be opened, so it was not checked.");
        }
    }

    private static bool IsReadable(Connection db, long id)
    {
        try
        {
            return db.Results.Read(id, withValue: true) is not { } row
                || (ResultHead.Read(row.Head, id) is not null && Payload.Read(row.Value ?? [], id) is not null);
        }
        catch (CacheException)
        {
            return false;
        }
    }

    private static Digest? DigestOf(string path)
    {
        try
        {
            using var file = new FileStream(
                path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite | FileShare.Delete, bufferSize: 0);
            using var hasher = Blake3.Hasher.New();
            var buffer = new byte[256 * 1024];
            for (int length; (length = file.Read(buffer)) > 0;)
            {
                hasher.Update(buffer.AsSpan(0, length));
            }

            hasher.Finalize(buffer.AsSpan(0, Digest.Size));
            return new Digest(buffer);
        }
        catch (Exception e) when (Disk.IsFault(e))
        {
            return null;
        }
    }

    private IEnumerable<string> Structure()
    {
        if (Store.Read(static db => db.Sweeps.StructuralFault()) is { } fault)
        {
            if (repair)
            {
                Store.Replace(fault);
            }

            yield return $"The index is corrupt: {fault.ReplaceLineEndings(" ")}";
        }
    }

    private IEnumerable<string> Units()
    {
        foreach (var unit in Store.Read(static db => db.Units.All()).Where(unit => !IsWhole(unit)))
        {
            // A prune may have taken it meanwhile, or been killed between unlinking it and deleting its row.
            var known = Store.Read(db => db.Units.Find(unit.Key)?.Id == unit.Id && (IsLeased(db, unit) || Exists(unit)));
            if (known && !IsWhole(unit))
            {
                if (repair)
                {
                    engine.Units.Discard(unit.Key);
                }

                yield return unit.IsBlob
                    ? $"The blob {unit.Key} is missing or fails its digest."
                    : $"The volume {unit.Key} is missing.";
            }
        }
    }

    private static bool IsLeased(Connection db, UnitRow unit) => db.Units.FindUnleased(unit.Key) is null;

    private bool Exists(UnitRow unit) =>
        unit.Place == Place.Index || (unit.Place == Place.File && File.Exists(Store.Folder.Blob(unit.Key)));

    private bool IsWhole(UnitRow unit) => unit.Place switch
    {
        Place.Index => Store.Read(db => db.Units.Locate(unit.Key)).Bytes is { } bytes && Digest.Of(bytes) == unit.Key,
        Place.File => DigestOf(Store.Folder.Blob(unit.Key)) == unit.Key,
        Place.Volume => Directory.Exists(Store.Folder.Volume(unit.Key)),
        _ => true,
    };

    private IEnumerable<string> Results()
    {
        var ids = Traversal.Pages(after => Store.Read(db => db.Sweeps.IdsAfter(after)), start: 0, static id => id, Page);
        var unreadable = ids.Chunk(Page).SelectMany(page => Store.Read(db => Array.FindAll(page, id => !IsReadable(db, id))));
        var damaged = unreadable.Union(Store.Read(static db => db.Sweeps.Incomplete())).ToList();
        if (damaged.Count > 0)
        {
            Mend(db => db.Results.Discard(damaged));
            Mend(static db => db.Sweeps.DropDanglingRows());
        }

        foreach (var id in damaged)
        {
            yield return $"The result {Stamps.Format(id)} is corrupt, or lacks something that it depends on.";
        }
    }

    private IEnumerable<string> Answers()
    {
        foreach (var row in AnswerTable.All(Store))
        {
            cancellationToken.ThrowIfCancellationRequested();
            if (Answer.TryRead(row) is null)
            {
                Mend(db => db.Answers.Delete(row.Key, row.Slot));
                yield return $"An answer of the call {row.Key.Digest} is corrupt.";
            }
        }
    }

    private IEnumerable<string> Whole()
    {
        if (Store.Read(static db => new GraphUpkeep(db.Graph).FindFault()) is { } graph)
        {
            Mend(static db => new GraphUpkeep(db.Graph).Rebuild());
            yield return $"The equivalences are inconsistent: {graph}.";
        }

        if (Store.Read(static db => db.Sweeps.Used() != db.Sweeps.CountedUsed()))
        {
            Mend(static db => db.Sweeps.Recount());
            yield return "The total of the bytes used is wrong.";
        }

        if (engine.Owners.FindFault() is { } owners)
        {
            yield return $"In this process, {owners}.";
        }
    }

    private void Mend(Action<Connection> mend)
    {
        if (repair)
        {
            Store.Write(mend);
        }
    }
}
