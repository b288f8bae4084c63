using System.Runtime.InteropServices;

namespace Rehit.Storage;

/// <summary>What one write changes beyond its rows: the running total, the change log, and memory once it is safe.</summary>
internal sealed class Transaction(Connection db, Counter counter)
{
    private const int ChangesKept = 256;

    private List<long>? _endedKeys = [];
    private List<object>? _endedInMemory;
    private Action? _onCommit;
    private long _growth;
    private long _number;
    private bool _committed;

    /// <summary>Whether it holds a forget, a force or a withdrawal, the loss of which would bring an old answer back.</summary>
    public bool Invalidates { get; set; }

    /// <summary>Whether it does more than record uses and memos.</summary>
    public bool MovesWatermark => _number != 0 || _growth != 0;

    /// <summary>Where its commit has left the index, if it moves the watermark.</summary>
    public (long Change, long NewestResult) Position { get; private set; }

    /// <summary>
    /// Makes this write a numbered change, and raises the counter at once. From here on, a process that takes something
    /// into use waits for the commit, so a pruner calls this before it reads what is in use.
    /// </summary>
    public long Announce()
    {
        if (_number == 0)
        {
            _number = ChangeLog.Last(db) + 1;
            counter.Write(_number);
            WritePoints.Reach("counter raised");
        }

        return _number;
    }

    /// <summary>Tells every process to drop its copy of a call's answer.</summary>
    public void Ended(long key)
    {
        Announce();
        _endedKeys?.Add(key);
    }

    public void EndedAll()
    {
        Announce();
        _endedKeys = null;
    }

    /// <summary>Notes that something in memory ends with this write, which the rest of the write must not bring back.</summary>
    public void EndsInMemory(object what) => (_endedInMemory ??= []).Add(what);

    public bool HasEnded(object what) => _endedInMemory?.Contains(what) == true;

    public void Grow(long bytes) => _growth += bytes;

    /// <summary>Runs after a successful commit and before the next writer starts.</summary>
    public void OnCommit(Action action) => _onCommit += action;

    /// <returns>The bytes now used, if this write changed them.</returns>
    public long? Commit()
    {
        // RETURNING makes a temporary table each time, which costs more than a second statement.
        var used = _growth == 0 || db.Run("UPDATE state SET used = used + ?1", _growth) == 0 ? (long?)null : db.Sweeps.Used();
        if (_number != 0)
        {
            var keys = _endedKeys is null ? null : MemoryMarshal.AsBytes(CollectionsMarshal.AsSpan(_endedKeys)).ToArray();
            db.Run("INSERT INTO changes VALUES(?1, ?2)", _number, keys);
            db.Run("DELETE FROM changes WHERE number <= ?1", _number - ChangesKept);
        }

        Position = MovesWatermark ? Watermark.Of(db) : default;
        WritePoints.Reach("before commit");
        db.Reserve(_growth);
        db.Run("COMMIT");
        _committed = true;
        WritePoints.Reach("after commit");
        _onCommit?.Invoke();
        return used;
    }

    public void Abandon()
    {
        if (db.InTransaction)
        {
            db.Run("ROLLBACK");
        }

        if (_number != 0 && !_committed)
        {
            counter.Write(_number - 1);
        }
    }
}
