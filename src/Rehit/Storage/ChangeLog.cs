using System.Diagnostics;
using System.Runtime.InteropServices;

namespace Rehit.Storage;

/// <summary>
/// This process's place in the log of changes. A change is an answer that ended, a fact that came or went, or a
/// deletion; ordinary publication is none.
/// </summary>
internal sealed class ChangeLog
{
    private const int LooksBeforePausing = 20;

    private readonly Lock _lock = new();
    private readonly StoreIndex _index;
    private readonly StoreWriter _writer;
    private readonly ProcessLocks _locks;
    private readonly Counter _counter;
    private long _applied = long.MinValue;
    private Stall? _stall;

    public ChangeLog(StoreIndex index, StoreWriter writer, ProcessLocks locks)
    {
        (_index, _writer, _locks, _counter) = (index, writer, locks, index.Counter);
        index.Replaced += Reset;
    }

    /// <summary>Gives the keys whose answers ended or whose floors rose, or null if any may have.</summary>
    public event Action<long[]?>? Changed;

    public bool IsCurrent => _counter.Value == Volatile.Read(ref _applied);

    public static long Last(Connection db) => db.Number("SELECT max(number) FROM changes") ?? 0;

    /// <summary>Applies every change that is committed, and returns the number of the last.</summary>
    public long CatchUp() => IsCurrent ? Volatile.Read(ref _applied) : Refresh();

    /// <summary>Reads the log whatever the counter says, since its file may have been deleted.</summary>
    public long Refresh() => Refresh(out _);

    /// <summary>Ends this process's copies of a call's answer, when the store could not be told.</summary>
    public void EndLocally(long key) => Changed?.Invoke([key]);

    /// <summary>
    /// As <see cref="CatchUp"/>, but also waits for a change that is under way, unless its writer has stalled. Such a writer
    /// reads the lists of uses again before it commits.
    /// </summary>
    public async ValueTask<long> WaitForChangeAsync()
    {
        var (underWay, began) = (BeginWait(), Stopwatch.GetTimestamp());
        long applied;
        for (var looks = 1; !IsOver(underWay, began, out applied); looks++)
        {
            if (looks > LooksBeforePausing)
            {
                await Task.Delay(1).ConfigureAwait(false);
            }
        }

        return applied;
    }

    /// <inheritdoc cref="WaitForChangeAsync"/>
    public void WaitForChange()
    {
        var (underWay, began) = (BeginWait(), Stopwatch.GetTimestamp());
        for (var looks = 1; !IsOver(underWay, began, out _); looks++)
        {
            Thread.Sleep(looks > LooksBeforePausing ? 1 : 0);
        }
    }

    // What the caller has listed must be visible before it looks at the counter.
    private long BeginWait()
    {
        Interlocked.MemoryBarrier();
        return _counter.Value;
    }

    private bool IsOver(long underWay, long began, out long applied)
    {
        if (underWay == (applied = Volatile.Read(ref _applied)))
        {
            return true;
        }

        // A later change began after the caller's listing, so it sees that.
        var hasMoved = _counter.Value != underWay;
        applied = Refresh(out var hadLock);
        if (hasMoved || hadLock || applied == underWay)
        {
            _stall = null;
            return true;
        }

        var stall = new Stall(underWay, _locks.WriterId);
        if (stall != _stall && !_locks.ShowsStall(Stopwatch.GetElapsedTime(began)))
        {
            return false;
        }

        _stall = stall;
        return true;
    }

    private long Refresh(out bool hadLock)
    {
        var applied = ReadNewRows();

        // A counter that still differs belongs to a writer that is about to commit, to one that died, or to a lost file.
        hadLock = _counter.Value != applied && _writer.TryNow(CorrectCounter);
        return hadLock ? ReadNewRows() : applied;
    }

    // The numbers of another index mean nothing to the copies in memory.
    private void Reset()
    {
        Volatile.Write(ref _applied, long.MinValue);
        Changed?.Invoke(null);
    }

    private void CorrectCounter(Connection db)
    {
        var last = Last(db);
        if (_counter.Value != last)
        {
            _counter.Write(last);
        }
    }

    private long ReadNewRows()
    {
        lock (_lock)
        {
            var from = _applied;
            var (last, rows) = _index.Read(db => (Last(db), from < 0 ? [] : db.All(
                "SELECT keys FROM changes WHERE number > ?1", static row => row.OptionalBytes(0), from)));
            if (last != from)
            {
                var complete = from >= 0 && rows.Count == last - from && !rows.Contains(null);
                Changed?.Invoke(complete ? [.. rows.SelectMany(keys => MemoryMarshal.Cast<byte, long>(keys).ToArray())] : null);
                Volatile.Write(ref _applied, last);
            }

            return last;
        }
    }

    /// <summary>A change that was waited for in vain, so that the next hit need not wait for it again.</summary>
    private sealed record Stall(long Change, int WriterId);
}
