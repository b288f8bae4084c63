using System.IO.Enumeration;
using Rehit.Events;
using Rehit.Platform;

namespace Rehit.Storage;

/// <summary>How a host measures and releases one kind of outside storage.</summary>
internal sealed record OutsideStorage(
    Func<string, CancellationToken, ValueTask<long>> Measure, Func<string, CancellationToken, ValueTask> Release,
    bool ChangesSize);

/// <summary>Records, measures and releases volumes and outside storage.</summary>
internal sealed class UnitStore(
    StoreIndex index, StoreWriter writer, UseList uses, IReadOnlyDictionary<string, OutsideStorage> outside, Warnings warnings)
{
    private volatile bool _measureDue;

    /// <summary>Whether a run has left a volume or outside storage that the bytes used do not include yet.</summary>
    public bool IsMeasureDue => _measureDue;

    /// <summary>Makes a volume's folder, for an id that the caller has listed.</summary>
    public string CreateVolume(Digest id)
    {
        Record(db => db.Units.Put(id, Place.Volume, 0));
        try
        {
            return Directory.CreateDirectory(index.Folder.Volume(id)).FullName;
        }
        catch (Exception e) when (Disk.IsFault(e))
        {
            throw StoreFaults.Unwritable(index.Location, e);
        }
    }

    /// <summary>Records outside storage that the caller has listed, so that it is released even after a crash.</summary>
    public void Occupy(string kind, string name)
    {
        if (!outside.ContainsKey(kind))
        {
            throw new ArgumentException(
                $"No storage of kind '{kind}' is known. Register it with CacheOptions.AddStorage.", nameof(kind));
        }

        Record(db => db.Units.Put(UnitRow.KeyOf(kind, name), Place.Outside, 0, kind, name));
    }

    /// <summary>Releases the units that are free. A row goes last, so a release that is cut short is tried again.</summary>
    public async ValueTask ReleaseFreeAsync(IEnumerable<UnitRow> units, WriteKind kind, CancellationToken cancellationToken)
    {
        foreach (var unit in units)
        {
            var isFree = false;
            await writer.WriteAsync(new QueuedWrite(kind, db => isFree = FindFree(db, unit) is not null), cancellationToken)
                .ConfigureAwait(false);
            if (isFree && await TryReleaseAsync(unit, cancellationToken).ConfigureAwait(false))
            {
                await writer.WriteAsync(new QueuedWrite(kind, db => DeleteIfFree(db, unit)), CancellationToken.None)
                    .ConfigureAwait(false);
            }
        }
    }

    /// <summary>Releases at once the volumes and outside storage that a result or a session has let go of.</summary>
    public async ValueTask ReleaseAsync(List<Digest> keys)
    {
        if (keys.Count == 0)
        {
            return;
        }

        _measureDue = true;
        try
        {
            var units = index.Read(db => keys.Select(db.Units.FindUnleased).OfType<UnitRow>().ToList());
            await ReleaseFreeAsync(units, WriteKind.Upkeep, CancellationToken.None).ConfigureAwait(false);
        }
        catch (Exception e) when (e is ObjectDisposedException || StoreFaults.IsLocked(e))
        {
            // An abandoned run has outlived the cache, or the store is locked. The next prune releases what is left.
        }
        catch (CacheException e)
        {
            warnings.ReportStoreFault(e);
        }
    }

    /// <summary>Measures every volume, and the outside storage that changes size or was not measured yet.</summary>
    /// <param name="held">The units of results in memory. Others without a lease may still be being filled.</param>
    /// <param name="cancellationToken">Given to the host.</param>
    public async ValueTask MeasureAsync(IReadOnlySet<Digest> held, CancellationToken cancellationToken)
    {
        _measureDue = false;
        var sizes = new List<(long Id, long Size)>();
        var units = index.Read(db => db.Units.Mutable().FindAll(unit =>
            unit.Place == Place.Volume || held.Contains(unit.Key) || db.Units.FindUnleased(unit.Key) is null));
        foreach (var unit in units)
        {
            var size = unit.Place == Place.Volume
                ? Footprint.Unit + MeasureFolder(index.Folder.Volume(unit.Key))
                : await MeasureOutsideAsync(unit, cancellationToken).ConfigureAwait(false);
            if (size != unit.Size)
            {
                sizes.Add((unit.Id, size));
            }
        }

        if (sizes.Count > 0)
        {
            await writer.TryWriteAsync(db => sizes.ForEach(unit => db.Units.Resize(unit.Id, unit.Size))).ConfigureAwait(false);
        }
    }

    private static long MeasureFolder(string folder)
    {
        try
        {
            var options = new EnumerationOptions { RecurseSubdirectories = true, AttributesToSkip = FileAttributes.ReparsePoint };
            return new FileSystemEnumerable<long>(folder, static (ref entry) => Footprint.OfFile(entry.Length), options).Sum();
        }
        catch (Exception e) when (Disk.IsFault(e))
        {
            // Its user or another pruner has just deleted it.
            return 0;
        }
    }

    private async ValueTask<long> MeasureOutsideAsync(UnitRow unit, CancellationToken cancellationToken)
    {
        var size = unit.Size;
        if (outside.TryGetValue(unit.Kind ?? "", out var kind) && (kind.ChangesSize || size == Footprint.Unit))
        {
            // The extra byte tells a unit that was measured as empty from one that was never measured.
            await warnings.GuardAsync($"Measuring storage of kind '{unit.Kind}'", async () =>
                size = Footprint.Unit + Math.Max(1, await kind.Measure(unit.Name!, cancellationToken).ConfigureAwait(false)))
                .ConfigureAwait(false);
        }

        return size;
    }

    // The callers' public signatures are synchronous. If the row has to wait, the result that leases it is queued behind it.
    private void Record(Action<Connection> put)
    {
        var write = new QueuedWrite(WriteKind.Optional, put);
        writer.Submit(write);
        writer.Wait(write);
    }

    private UnitRow? FindFree(Connection db, UnitRow unit) =>
        new DeletionGuard(db.Transaction, uses).MayDelete(unit.Key.Short) ? db.Units.FindUnleased(unit.Key) : null;

    private void DeleteIfFree(Connection db, UnitRow unit)
    {
        if (FindFree(db, unit) is { } free)
        {
            db.Units.Delete(free.Id);
        }
    }

    private async ValueTask<bool> TryReleaseAsync(UnitRow unit, CancellationToken cancellationToken) =>
        unit.Place == Place.Volume
            ? Disk.TryDelete(index.Folder.Volume(unit.Key))
            : outside.TryGetValue(unit.Kind ?? "", out var kind) && await warnings
                .GuardAsync($"Releasing storage of kind '{unit.Kind}'", () => kind.Release(unit.Name!, cancellationToken))
                .ConfigureAwait(false);
}
