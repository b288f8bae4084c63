using Rehit.Identity;

namespace Rehit.Storage;

/// <summary>Writes that a hit would otherwise wait for: uses and memos. They go out together, and a kill may lose them.</summary>
internal sealed class WriteBehindBuffer(StoreIndex index, StoreWriter writer, Stamps stamps)
{
    private const int MostMemoBytes = 8 << 20;
    private const int UsesPerCommit = 4096;

    private readonly Lock _lock = new();
    private Dictionary<long, (long Time, long Hits)> _uses = [];
    private Dictionary<Digest, byte[]> _memos = [];
    private long _memoBytes;

    public bool HasWrittenMemos { get; private set; }

    public void RecordUse(long result, long time, long hits = 1)
    {
        lock (_lock)
        {
            var earlier = _uses.GetValueOrDefault(result);
            _uses[result] = (Math.Max(time, earlier.Time), earlier.Hits + hits);
        }
    }

    /// <inheritdoc cref="OutsideUses.Take"/>
    public void TakeOutsideUses(bool onlyIfMany)
    {
        foreach (var (id, time, hits) in index.IsInMemory ? [] : OutsideUses.Take(index.Folder, onlyIfMany))
        {
            RecordUse(id, time, hits);
        }
    }

    public bool HasUseOf(long result)
    {
        lock (_lock)
        {
            return _uses.ContainsKey(result);
        }
    }

    public byte[]? ReadMemo(Digest key)
    {
        lock (_lock)
        {
            if (_memos.TryGetValue(key, out var waiting))
            {
                return waiting;
            }
        }

        return index.Read(db => db.Memos.Read(key));
    }

    public void WriteMemo(Digest key, byte[] data)
    {
        lock (_lock)
        {
            if (_memoBytes >= MostMemoBytes && writer.IsStalled)
            {
                return;
            }

            (_memos[key], HasWrittenMemos) = (data, true);
            if ((_memoBytes += data.Length) < MostMemoBytes)
            {
                return;
            }
        }

        Flush();
    }

    /// <summary>Flushes, and waits for that unless another process keeps the write lock.</summary>
    public async ValueTask FlushAsync()
    {
        try
        {
            if (Flush() is { } last)
            {
                await writer.WaitAsync(last, CancellationToken.None).ConfigureAwait(false);
            }
        }
        catch (CacheException)
        {
            // The writer has reported it.
        }
    }

    /// <summary>Queues what has gathered, and gives the last of those writes.</summary>
    public QueuedWrite? Flush()
    {
        // Uses of one result merge here, where in the queue they would pile up.
        if (writer.IsStalled)
        {
            return null;
        }

        TakeOutsideUses(onlyIfMany: true);
        Dictionary<long, (long Time, long Hits)> uses;
        Dictionary<Digest, byte[]> memos;
        lock (_lock)
        {
            (uses, memos, _uses, _memos, _memoBytes) = (_uses, _memos, [], [], 0);
        }

        // In the order of the table, and in batches short enough for other writers to get their turn.
        QueuedWrite? last = null;
        var batches = uses.Keys.Order().Chunk(UsesPerCommit).DefaultIfEmpty([]);
        foreach (var (number, batch) in uses.Count + memos.Count == 0 ? [] : batches.Index())
        {
            last = writer.Post(db =>
            {
                Array.ForEach(batch, id => db.Results.RecordUse(id, uses[id].Time, uses[id].Hits));
                foreach (var (key, data) in number == 0 ? memos : [])
                {
                    db.Memos.Write(key, data, stamps.Next());
                }
            });
        }

        return last;
    }
}
