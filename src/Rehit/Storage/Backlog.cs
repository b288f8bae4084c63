namespace Rehit.Storage;

/// <summary>Writes that a hit would otherwise wait for: uses and memos. They go out together, and a kill may lose them.</summary>
internal sealed class Backlog(Store store)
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
        foreach (var (id, time, hits) in store.IsInMemory ? [] : OutsideUses.Take(store.Folder, onlyIfMany))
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

        return store.Read(db => db.Memos.Read(key));
    }

    public void WriteMemo(Digest key, byte[] data)
    {
        lock (_lock)
        {
            (_memos[key], HasWrittenMemos) = (data, true);
            if ((_memoBytes += data.Length) < MostMemoBytes)
            {
                return;
            }
        }

        Flush();
    }

    public void Flush()
    {
        Dictionary<long, (long Time, long Hits)> uses;
        Dictionary<Digest, byte[]> memos;
        lock (_lock)
        {
            (uses, memos, _uses, _memos, _memoBytes) = (_uses, _memos, [], [], 0);
        }

        // In the order of the table, and in batches short enough for other writers to get their turn.
        var batches = uses.Keys.Order().Chunk(UsesPerCommit).ToList();
        for (var i = 0; i < batches.Count || memos.Count > 0; i++)
        {
            store.TryWrite(db =>
            {
                foreach (var id in batches.ElementAtOrDefault(i) ?? [])
                {
                    db.Results.RecordUse(id, uses[id].Time, uses[id].Hits);
                }

                foreach (var (key, data) in memos)
                {
                    db.Memos.Write(key, data, store.Stamps.Next());
                }
            });
            memos.Clear();
        }
    }
}
