using System.Collections.Concurrent;
using Rehit.Events;
using Rehit.Identity;
using Rehit.Platform;

namespace Rehit.Storage;

/// <summary>
/// The index and the files around it. All reading and writing goes through <see cref="Read"/> and <see cref="Write"/>,
/// which replace an index that turns out corrupt and then try again, so their callbacks must be safe to repeat.
/// </summary>
internal sealed class Store : IDisposable
{
    public const string UnwritableSubject = "store";

    private readonly ReaderWriterLockSlim _replacing = new(LockRecursionPolicy.SupportsRecursion);
    private readonly Lock _writing = new();
    private readonly ConcurrentStack<Connection> _idle = new();
    private readonly IndexOpener? _opener;
    private readonly IndexLog? _log;
    private readonly Warnings _warnings;
    private readonly Counter _counter;
    private readonly Lazy<Digest> _secretKey;
    private readonly Lazy<StoreFolder> _scratch = new(() => new StoreFolder(Directory.CreateTempSubdirectory("rehit-").FullName));

    // The only connection of an index in memory, which readers and writers take in turn.
    private Connection? _inMemory;
    private int _generation;
    private bool _closed, _suspected;

    public Store(string? path, Warnings warnings, Schema? schema = null, Func<string, bool>? isNetworked = null)
    {
        _warnings = warnings;
        Location = path is null ? null : Path.TrimEndingDirectorySeparator(Path.GetFullPath(path));
        _opener = Location is null
            ? null
            : IndexOpener.TryCreate(Location, schema ?? Schema.Current, isNetworked ?? Disk.IsNetworked, warnings);
        _log = _opener is null ? null : new IndexLog(_opener.Folder, _opener.Watermark);
        Locks = _opener?.Locks ?? new ProcessLocks(null);
        Use(_opener?.Open());
        var shared = IsInMemory ? null : _opener!.Folder;
        _counter = new Counter(shared?.Counter);
        _secretKey = new Lazy<Digest>(ReadSecretKey);
        Stamps = new Stamps(Locks.Seat);
        Changes = new ChangeLog(this, _counter);
        Uses = new UseList(shared, Locks, warnings);
        Uses.BuryTheDead(atOpen: true);
        (var newest, Used) = Read(static db => (db.Results.NewestId(), db.Sweeps.Used()));
        Stamps.Observe(newest);
    }

    public ProcessLocks Locks { get; }

    public Stamps Stamps { get; }

    public ChangeLog Changes { get; }

    public UseList Uses { get; }

    public bool IsInMemory => _inMemory is not null;

    /// <summary>Whether this process found the index corrupt, so that a miss may be due to that.</summary>
    public bool WasDamaged => _opener?.FoundDamage ?? false;

    /// <summary>The folder that the user named, even if it could not be used.</summary>
    public string? Location { get; }

    /// <summary>Where large blobs and volumes go. For an index in memory that is a temporary folder, made on first use.</summary>
    public StoreFolder Folder => IsInMemory ? _scratch.Value : _opener!.Folder;

    /// <summary>The bytes used, as of this process's last write.</summary>
    public long Used { get; private set; }

    /// <summary>Null for an index in memory or one that was replaced, and while a change is under way.</summary>
    public UInt128? Revision
    {
        get
        {
            // Reading the log also makes the counter's file, if the store is new.
            Changes.Refresh(wait: false);
            var before = IsInMemory ? null : ClosedStore.RevisionOf(Folder);
            Changes.Refresh(wait: false);
            var after = IsInMemory ? null : ClosedStore.RevisionOf(Folder);
            return before == after && after is not null && Changes.IsCurrent && !_opener!.IsLost ? after : null;
        }
    }

    /// <summary>What makes the tokens of secrets useless for guessing them.</summary>
    public Digest SecretKey => _secretKey.Value;

    public static CacheException Unwritable(string? root, Exception cause) => new(
        CacheError.StoreUnavailable,
        $"The store at {root} cannot be written ({cause.Message.TrimEnd('.')}), so new results are not kept. "
            + "Free some space or mend its permissions.",
        cause);

    /// <summary>Reads from one snapshot.</summary>
    public T Read<T>(Func<Connection, T> read) => Attempt(read, writes: false);

    /// <summary>Writes in one commit, or throws <see cref="CacheError.StoreUnavailable"/> having changed nothing.</summary>
    public T Write<T>(Func<Connection, T> write) => Attempt(write, writes: true);

    public void Write(Action<Connection> write) => Write(db =>
    {
        write(db);
        return true;
    });

    /// <summary>Refuses a floor that would be lost with this process, while the answers that it must end stay on disk.</summary>
    public void RequireLastingFloors()
    {
        if (IsInMemory && Location is not null)
        {
            throw new CacheException(
                CacheError.StoreUnavailable,
                $"The store at {Location} cannot be written, so nothing can be forced or forgotten in it.");
        }
    }

    /// <summary>Writes what the cache can do without, and reports once if the store refuses.</summary>
    public bool TryWrite(Action<Connection> write)
    {
        try
        {
            Write(write);
            return true;
        }
        catch (CacheException e) when (e.Error == CacheError.StoreUnavailable)
        {
            _warnings.ReportOnce(UnwritableSubject, e);
            return false;
        }
    }

    /// <summary>Acts while nobody writes, outside a transaction. False if the lock was busy or the disk refused.</summary>
    public bool TryUnderWriteLock(bool wait, Action<Connection> action)
    {
        try
        {
            return Locked(wait, db =>
            {
                action(db);
                return true;
            });
        }
        catch (Exception e) when (Disk.IsFault(e))
        {
            return false;
        }
    }

    /// <summary>Sets the index aside and starts a new one with what can be saved of it.</summary>
    public void Replace(string fault) => Replace(_generation, fault);

    /// <summary>
    /// Looks, once, whether damage explains a result that should be there. SQLite does not report rows that are out of
    /// order: it only fails to find them and their neighbours.
    /// </summary>
    public void SuspectResults(Connection db)
    {
        if (!IsInMemory && !Interlocked.Exchange(ref _suspected, true) && db.Sweeps.FaultAmongResults() is { } fault)
        {
            throw new IndexException(fault.ReplaceLineEndings(" "), isCorrupt: true);
        }
    }

    /// <summary>The damage that was found in the index, and dealt with, since this was last asked.</summary>
    public string? TakeDamageReport() => _opener?.TakeDamageReport();

    /// <summary>Lets go of an index whose file was deleted or replaced, since other processes no longer see it.</summary>
    public void LeaveLostIndex()
    {
        var generation = _generation;
        if (!IsInMemory && _opener!.IsLost)
        {
            Replace(generation, IndexOpener.Lost);
        }
    }

    public void Dispose()
    {
        if (!IsInMemory && _log!.IsWorthMoving)
        {
            TryUnderWriteLock(wait: false, _log.Empty);
            _opener!.Folder.KeepSpare();
        }

        _replacing.EnterWriteLock();
        _closed = true;
        CloseConnections();
        _replacing.ExitWriteLock();
        _counter.Dispose();
        _opener?.Watermark.Dispose();
        Uses.Dispose();
        Locks.Dispose();
        if (_scratch.IsValueCreated)
        {
            Disk.TryDelete(_scratch.Value.Root);
        }
    }

    private T Attempt<T>(Func<Connection, T> action, bool writes)
    {
        // An exception filter runs before the failed attempt has let go of its connection, so this is asked here.
        var isNested = _replacing.IsReadLockHeld;
        for (var tries = 1; ; tries++)
        {
            var generation = _generation;
            try
            {
                return writes ? Locked(wait: true, db => Commit(db, action)) : Snapshot(action);
            }
            catch (IndexException e) when (e.IsCorrupt && !IsInMemory && tries < 3 && !isNested)
            {
                Replace(generation, e.Message);
            }
            catch (IndexException) when (writes && !IsInMemory && tries == 1 && !isNested)
            {
                // On a disk that is nearly full, the log may be what fills it.
                TryUnderWriteLock(wait: true, _log!.Empty);
            }
            catch (Exception e) when (Disk.IsFault(e))
            {
                throw writes
                    ? Unwritable(Location, e)
                    : new CacheException(CacheError.StoreUnavailable, $"The store at {Location} cannot be read: {e.Message}", e);
            }
        }
    }

    private T Snapshot<T>(Func<Connection, T> read)
    {
        var db = Rent();
        try
        {
            db.Run("BEGIN");
            return read(db);
        }
        finally
        {
            try
            {
                if (db.InTransaction)
                {
                    db.Run("ROLLBACK");
                }
            }
            finally
            {
                Return(db);
            }
        }
    }

    private T Commit<T>(Connection db, Func<Connection, T> write)
    {
        var transaction = db.Transaction = new Transaction(db, _counter);
        try
        {
            db.Run("BEGIN IMMEDIATE");
            var outcome = write(db);
            Used = transaction.Commit() ?? Used;
            if (!IsInMemory)
            {
                _log!.NoteCommit(db);
            }

            return outcome;
        }
        catch
        {
            transaction.Abandon();
            throw;
        }
    }

    private T Locked<T>(bool wait, Func<Connection, T> action)
    {
        var db = Rent();
        try
        {
            if (!_writing.TryEnter(wait ? Timeout.Infinite : 0))
            {
                return default!;
            }

            var locked = false;
            try
            {
                locked = !IsInMemory && Locks.TakeWriteLock(wait);
                return locked || IsInMemory ? action(db) : default!;
            }
            finally
            {
                if (locked)
                {
                    Locks.ReleaseWriteLock();
                }

                _writing.Exit();
            }
        }
        finally
        {
            Return(db);
        }
    }

    private Connection Rent()
    {
        _replacing.EnterReadLock();
        try
        {
            Closed.ThrowIfCache(_closed);
            if (_inMemory is not null)
            {
                _writing.Enter();
                return _inMemory;
            }

            return _idle.TryPop(out var db) ? db : _opener!.Connect();
        }
        catch
        {
            _replacing.ExitReadLock();
            throw;
        }
    }

    private void Return(Connection db)
    {
        if (db == _inMemory)
        {
            _writing.Exit();
        }
        else
        {
            _idle.Push(db);
        }

        _replacing.ExitReadLock();
    }

    private void Replace(int generation, string fault)
    {
        _replacing.EnterWriteLock();
        try
        {
            if (generation == _generation && !IsInMemory && !_closed)
            {
                CloseConnections();
                Use(_opener!.Replace(fault));
                _generation++;
                Used = Snapshot(static db => db.Sweeps.Used());
                Changes.Reset();
            }
        }
        finally
        {
            _replacing.ExitWriteLock();
        }
    }

    private void Use(Connection? onDisk)
    {
        if (onDisk is null)
        {
            _inMemory = new Connection(null);
            Schema.Current.Upgrade(_inMemory);
            _counter?.Detach();
        }
        else
        {
            _idle.Push(onDisk);
        }
    }

    private void CloseConnections()
    {
        _inMemory?.Dispose();
        while (_idle.TryPop(out var db))
        {
            db.Dispose();
        }
    }

    private Digest ReadSecretKey()
    {
        // Where no key can be kept, one for this process costs the hits on secrets and nothing else.
        var key = RandomDigest.Next();
        if (!IsInMemory)
        {
            TryUnderWriteLock(wait: true, _ => key = Folder.ReadKey());
        }

        return key;
    }
}
