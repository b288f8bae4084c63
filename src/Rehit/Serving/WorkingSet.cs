using System.Collections.Concurrent;
using System.Runtime.InteropServices;
using Rehit.Answers;
using Rehit.Events;
using Rehit.Operations;
using Rehit.Results;
using Rehit.Storage;

namespace Rehit.Serving;

/// <summary>
/// The bounded set of plain values that are served without the store. A hit here takes no lock and passes no gate, so it
/// holds only what any session may have. The change log ends its copies.
/// </summary>
internal sealed class WorkingSet
{
    private const int EntryOverhead = 200, FloorOverhead = 150;

    private readonly Lock _lock = new();
    private readonly Dictionary<long, HotEntry> _byCall = [];
    private readonly HashSet<HotEntry> _indirect = [];
    private readonly Dictionary<long, HashSet<HotEntry>> _byFloor = [];
    private readonly ConcurrentQueue<HotEntry> _touched = new();
    private readonly ChangeLog _changes;
    private readonly TimeProvider _time;
    private readonly Telemetry _telemetry;
    private readonly long _limit;
    private long _size;
    private long _drops;

    public WorkingSet(ChangeLog changes, TimeProvider time, Telemetry telemetry, long limit)
    {
        (_changes, _time, _telemetry, _limit) = (changes, time, telemetry, limit);
        changes.Changed += Drop;
    }

    public int Count
    {
        get
        {
            lock (_lock)
            {
                return _byCall.Count;
            }
        }
    }

    public bool TryGet(Definition definition, ReadOnlySpan<byte> key, out object? value)
    {
        _changes.CatchUp();
        if (!definition.Hot.ByBytes.TryGetValue(key, out var entry)
            || (entry.Deadline != Needs.Never && Answer.HasExpired(entry.Produced, entry.Deadline, _time.GetUtcNow().UtcTicks)))
        {
            value = null;
            return false;
        }

        if (!entry.IsTouched)
        {
            entry.IsTouched = entry.IsRecent = true;
            _touched.Enqueue(entry);
        }

        _telemetry.Count(definition.Name, Outcome.Hit, Reason.Exact);
        value = definition.Kind.IsImmutable ? entry.Value : definition.Kind.Read((Payload)entry.Value!, NoReferences);
        return true;
    }

    public static object NoReferences(Type type, int index) =>
        throw new CacheException(CacheError.Damaged, "A plain value holds a reference.");

    /// <summary>To be called before the lookup whose outcome is then offered to <see cref="Add"/>.</summary>
    public long Version()
    {
        _changes.CatchUp();
        return Volatile.Read(ref _drops);
    }

    /// <summary>Keeps a copy, unless a change was applied since its lookup began, which might have been meant for it.</summary>
    public void Add(HotEntry entry, long version)
    {
        lock (_lock)
        {
            if (version != _drops || entry.Size + (entry.Floors.Length * FloorOverhead) > _limit / 8)
            {
                return;
            }

            Remove(_byCall.GetValueOrDefault(entry.Call));
            (_byCall[entry.Call], entry.Table.Entries[entry.Key]) = (entry, entry);
            if (entry.IsIndirect)
            {
                _indirect.Add(entry);
            }

            foreach (var floor in entry.Floors)
            {
                (CollectionsMarshal.GetValueRefOrAddDefault(_byFloor, floor, out _) ??= []).Add(entry);
            }

            _size += SizeOf(entry);
            if (_size > _limit)
            {
                Shrink();
            }
        }
    }

    /// <summary>Drops the copies that rest on nested calls, whose operations may since have been defined otherwise.</summary>
    public void DropNested()
    {
        lock (_lock)
        {
            _drops++;
            _byFloor.Values.SelectMany(entries => entries).Union(_indirect).ToList().ForEach(Remove);
        }
    }

    /// <summary>Deleting an expired answer is not logged, so nothing else would end its copy until memory ran short.</summary>
    public void DropExpired(long now)
    {
        lock (_lock)
        {
            _byCall.Values.Where(entry => entry.Deadline <= now).ToList().ForEach(Remove);
        }
    }

    /// <summary>Hands over the uses since the last call, each result once however often it was hit.</summary>
    public void ReportUses(WriteBehindBuffer uses)
    {
        var now = _time.GetUtcNow().UtcTicks;
        for (var left = _touched.Count; left > 0 && _touched.TryDequeue(out var entry); left--)
        {
            uses.RecordUse(entry.Result, now);
            entry.IsTouched = false;
        }
    }

    private static long SizeOf(HotEntry entry) => entry.Size + EntryOverhead + (entry.Floors.Length * FloorOverhead);

    /// <summary>
    /// Drops the copies of some calls and of those they are nested in, or of all if null; and every indirect one.
    /// </summary>
    private void Drop(long[]? keys)
    {
        lock (_lock)
        {
            _drops++;
            var ended = keys is null
                ? _byCall.Values
                : _indirect.Concat(keys.Select(_byCall.GetValueOrDefault))
                    .Concat(keys.SelectMany(key => _byFloor.GetValueOrDefault(key) ?? []));
            ended.ToList().ForEach(Remove);
        }
    }

    // Entries that were hit since the last round get a second chance.
    private void Shrink()
    {
        while (_size > _limit / 4 * 3)
        {
            foreach (var entry in _byCall.Values.TakeWhile(_ => _size > _limit / 4 * 3))
            {
                if (!entry.IsRecent)
                {
                    Remove(entry);
                }

                entry.IsRecent = false;
            }
        }
    }

    private void Remove(HotEntry? entry)
    {
        if (entry is not null && _byCall.Remove(entry.Call))
        {
            entry.Table.Entries.TryRemove(entry.Key, out _);
            _indirect.Remove(entry);
            foreach (var floor in entry.Floors)
            {
                _byFloor[floor].Remove(entry);
                if (_byFloor[floor].Count == 0)
                {
                    _byFloor.Remove(floor);
                }
            }

            _size -= SizeOf(entry);
        }
    }
}
