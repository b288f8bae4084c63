using Rehit.Identity;

namespace Rehit.Storage;

/// <summary>Where the bytes of a storage unit are.</summary>
internal enum Place
{
    /// <summary>A blob that a result names and the store does not have, such as one left in a second tier.</summary>
    Absent,
    Index,
    File,
    Volume,

    /// <summary>Storage that the host measures and releases.</summary>
    Outside,
}

/// <summary>A unit of storage that results lease. Only outside storage has a kind and a name.</summary>
internal readonly record struct UnitRow(long Id, Digest Key, Place Place, long Size, string? Kind, string? Name)
{
    public bool IsBlob => Place <= Place.File;

    public static Digest KeyOf(string kind, string name) => new RecordWriter().Add(kind).Add(name).Hash().In(Domain.Unit);
}

/// <summary>Blobs, volumes and outside storage, and the leases that results hold on them.</summary>
internal readonly struct UnitTable(Connection db)
{
    private const string Select = "SELECT id, key, place, size, kind, name FROM units";

    public UnitRow? Find(Digest key)
    {
        // Asked by key alone, SQLite would take the key from its index, and not notice that this leads to another row.
        var unit = db.First<UnitRow?>(Select + " WHERE id = (SELECT id FROM units WHERE key = ?1)", static row => Read(row), key);
        return unit is null || unit.Value.Key == key ? unit : throw Astray();
    }

    public List<UnitRow> All() => db.All(Select, Read);

    public List<UnitRow> Of(long result) =>
        db.All(Select + " WHERE id IN (SELECT unit FROM links WHERE result = ?1)", Read, result);

    public List<UnitRow> Unleased() => db.All(Select + " WHERE id NOT IN (SELECT unit FROM links)", Read);

    public List<UnitRow> Mutable() => db.All(Select + " WHERE place IN (3, 4)", Read);

    /// <summary>Where a blob is, with its bytes if they are in the index.</summary>
    public (Place Place, byte[]? Bytes) Locate(Digest key) => db.First(
        "SELECT place, data FROM units LEFT JOIN small_blobs ON unit = id WHERE key = ?1",
        static row => ((Place)row.Long(0), row.OptionalBytes(1)), key);

    /// <summary>Records a unit, or that an absent one has arrived. A unit that is present stays as it is.</summary>
    public long Put(Digest key, Place place, long size, string? kind = null, string? name = null)
    {
        var known = Find(key);
        if (known is { } unit && (unit.Place != Place.Absent || place == Place.Absent))
        {
            return unit.Id;
        }

        size += Footprint.Unit;
        db.Transaction.Grow(size - (known?.Size ?? 0));
        db.Run("INSERT OR REPLACE INTO units VALUES(?1, ?2, ?3, ?4, ?5, ?6)", known?.Id, key, (long)place, size, kind, name);
        return Find(key)?.Id ?? throw Astray();
    }

    /// <summary>Writes the bytes even if some are there, which mends a copy that was damaged and not yet read.</summary>
    public void PutSmall(Digest key, ReadOnlyMemory<byte> bytes) => db.Run(
        "INSERT INTO small_blobs VALUES(?1, ?2) ON CONFLICT DO UPDATE SET data = ?2 WHERE data IS NOT ?2",
        Put(key, Place.Index, Footprint.OfRow(bytes.Length)), bytes);

    public void Resize(long id, long size)
    {
        if (db.Number("SELECT size FROM units WHERE id = ?1", id) is { } before)
        {
            db.Run("UPDATE units SET size = ?2 WHERE id = ?1", id, size);
            db.Transaction.Grow(size - before);
        }
    }

    public void Lease(long result, Digest key) =>
        db.Run("INSERT OR IGNORE INTO links VALUES(?1, ?2)", result, Put(key, Place.Absent, 0));

    public int EndBlobLeases(long result) =>
        db.Run("DELETE FROM links WHERE result = ?1 AND (SELECT place FROM units WHERE id = unit) <= 2", result);

    public List<long> Users(long id) => db.Numbers("SELECT result FROM links WHERE unit = ?1", id);

    /// <summary>The unit as it is now, if it exists and has no lease on it.</summary>
    public UnitRow? FindUnleased(Digest key) => db.First<UnitRow?>(
        Select + " WHERE key = ?1 AND NOT EXISTS(SELECT 1 FROM links WHERE unit = id)", static row => Read(row), key);

    public void Delete(long id)
    {
        db.Transaction.Announce();
        db.Transaction.Grow(-(db.Number("DELETE FROM units WHERE id = ?1 RETURNING size", id) ?? 0));
        db.Run("DELETE FROM small_blobs WHERE unit = ?1", id);
    }

    private static IndexException Astray() => new("its index of units leads astray", IndexFault.Corrupt);

    private static UnitRow Read(Rows row) =>
        new(row.Long(0), row.Digest(1), (Place)row.Long(2), row.Long(3), row.Text(4), row.Text(5));
}
