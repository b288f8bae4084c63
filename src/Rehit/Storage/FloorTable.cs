namespace Rehit.Storage;

/// <summary>No answer whose run began before the stamp serves. The change is the one that wrote it.</summary>
internal readonly record struct Floor(long Stamp, long Change, bool Forced);

/// <summary>A call's floor or run key, by which it can be dropped unless it has changed.</summary>
internal readonly record struct CallRecord(long Key, long Operation, long Stamp, long Change);

/// <summary>Floors, under short keys: a collision raises a floor that was not asked for, which can only cost a hit.</summary>
/// <remarks>
/// When there are too many, the oldest floors of calls are dropped, and their operation's <i>horizon</i> rises to the highest of
/// them. It stands in for the floor of every call of that operation, except against the call's own stored answers, which the
/// floor had deleted when it was raised.
/// </remarks>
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

    public bool HasHorizons() => db.Number("SELECT 1 FROM horizons") == 1;

    public Floor HorizonOf(long operation) =>
        db.First("SELECT stamp, change, 0 FROM horizons WHERE operation = ?1", Read, operation);

    /// <summary>The highest of a call's floor, its operation's floor and that operation's horizon.</summary>
    public Floor HighestOrHorizon(long key, long operation) =>
        (Highest(key, operation), HorizonOf(operation)) is var (floor, horizon) && horizon.Stamp > floor.Stamp ? horizon : floor;

    /// <summary>How many floors and run keys of calls can be dropped.</summary>
    public long CountRecords() => db.Number("SELECT records FROM state") ?? 0;

    /// <param name="key">The short key of a call, or one of a whole operation.</param>
    /// <param name="stamp">Its least height.</param>
    /// <param name="forced">Whether a forced run raises it.</param>
    /// <param name="operation">For a call, the key of its operation.</param>
    public void Raise(long key, long stamp, bool forced, long? operation = null)
    {
        if (operation is not null && db.Number("SELECT operation FROM floors WHERE key = ?1", key) is null)
        {
            AddToCount(1);
        }

        db.Transaction.Invalidates = true;
        db.Transaction.Ended(key);
        db.Run(
            """
            INSERT INTO floors VALUES(?1, ?2, ?3, ?4, ?5)
            ON CONFLICT DO UPDATE SET stamp = max(stamp, ?2), change = ?3, forced = ?4, operation = ?5
            """,
            key, stamp, db.Transaction.Announce(), forced, operation);
    }

    public List<CallRecord> FloorsButNewest(long count) => db.All(
        "SELECT key, operation, stamp, change FROM floors WHERE operation NOT NULL ORDER BY stamp DESC LIMIT -1 OFFSET ?1",
        ReadRecord, count);

    public void DropFloor(CallRecord floor)
    {
        if (db.Run("DELETE FROM floors WHERE key = ?1 AND change = ?2", floor.Key, floor.Change) == 1)
        {
            AddToCount(-1);
            RaiseHorizon(floor.Operation, floor.Stamp, floor.Change);
        }
    }

    /// <summary>When the run key of a call that expires was last changed, and when it changes next.</summary>
    public (long Born, long Deadline)? RunKeyOf(long key) => db.First<(long, long)?>(
        "SELECT born, deadline FROM run_keys WHERE key = ?1", static row => (row.Long(0), row.Long(1)), key);

    public void SetRunKey(long key, long operation, long born, long deadline)
    {
        if (db.Number("SELECT operation FROM run_keys WHERE key = ?1", key) is null)
        {
            AddToCount(1);
        }

        db.Run("INSERT OR REPLACE INTO run_keys VALUES(?1, ?2, ?3, ?4)", key, born, deadline, operation);
    }

    /// <summary>When a run key of an operation was last dropped; zero if none ever was.</summary>
    public long RunKeysDropped(long operation) => HorizonOf(KeyOfRunKeys(operation)).Stamp;

    /// <summary>The run keys that change soonest. Each record's stamp is that deadline.</summary>
    public List<CallRecord> RunKeysButNewest(long count) => db.All(
        "SELECT key, operation, deadline, 0 FROM run_keys WHERE operation NOT NULL ORDER BY deadline DESC LIMIT -1 OFFSET ?1",
        ReadRecord, count);

    public void DropRunKey(CallRecord runKey, long now)
    {
        if (db.Run("DELETE FROM run_keys WHERE key = ?1 AND deadline = ?2", runKey.Key, runKey.Stamp) == 1)
        {
            AddToCount(-1);
            RaiseHorizon(KeyOfRunKeys(runKey.Operation), now, change: 0);
        }
    }

    public void Recount() => db.Run(
        "UPDATE state SET records = (SELECT count(operation) FROM floors) + (SELECT count(operation) FROM run_keys)");

    private void AddToCount(long records) => db.Run("UPDATE state SET records = records + ?1", records);

    private void RaiseHorizon(long key, long stamp, long change) => db.Run(
        "INSERT INTO horizons VALUES(?1, ?2, ?3) ON CONFLICT DO UPDATE SET stamp = max(stamp, ?2), change = max(change, ?3)",
        key, stamp, change);

    // Any key will do that no floor of the operation has.
    private static long KeyOfRunKeys(long operation) => operation ^ 1;

    private static CallRecord ReadRecord(Rows row) => new(row.Long(0), row.Long(1), row.Long(2), row.Long(3));

    private static Floor Read(Rows row) => new(row.Long(0), row.Long(1), row.Long(2) != 0);
}
