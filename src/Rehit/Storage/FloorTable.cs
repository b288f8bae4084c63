namespace Rehit.Storage;

/// <summary>No answer whose run began before the stamp serves. The change is the one that wrote it.</summary>
internal readonly record struct Floor(long Stamp, long Change, bool Forced);

/// <summary>Floors, under short keys: a collision raises a floor that was not asked for, which can only cost a hit.</summary>
internal readonly struct FloorTable(Connection db)
{
    /// <summary>The higher of two floors, or one at zero if neither exists.</summary>
    public Floor Highest(long key, long otherKey)
    {
        // Every lookup asks this, and SQLite does two searches by key in less time than one with OR.
        using var rows = db.Query(
            """
            SELECT stamp, change, forced FROM floors WHERE key = ?1
            UNION ALL SELECT stamp, change, forced FROM floors WHERE key = ?2
            """,
            key, otherKey);
        Floor highest = default;
        while (rows.Next())
        {
            highest = rows.Long(0) > highest.Stamp ? Read(rows) : highest;
        }

        return highest;
    }

    public Floor For(long key) => db.First("SELECT stamp, change, forced FROM floors WHERE key = ?1", Read, key);

    public List<(long Key, Floor Floor)> All() =>
        db.All("SELECT stamp, change, forced, key FROM floors ORDER BY key", static row => (row.Long(3), Read(row)));

    public void Raise(long key, long stamp, bool forced)
    {
        db.Transaction.Invalidates = true;
        db.Run(
            """
            INSERT INTO floors VALUES(?1, ?2, ?3, ?4)
            ON CONFLICT DO UPDATE SET stamp = max(stamp, ?2), change = ?3, forced = ?4
            """,
            key, stamp, db.Transaction.Announce(), forced);
    }

    /// <summary>When the run key of a call that expires was last changed, and when it changes next.</summary>
    public (long Born, long Deadline)? RunKeyOf(long key) => db.First<(long, long)?>(
        "SELECT born, deadline FROM run_keys WHERE key = ?1", static row => (row.Long(0), row.Long(1)), key);

    public void SetRunKey(long key, long born, long deadline) =>
        db.Run("INSERT OR REPLACE INTO run_keys VALUES(?1, ?2, ?3)", key, born, deadline);

    private static Floor Read(Rows row) => new(row.Long(0), row.Long(1), row.Long(2) != 0);
}
