using System.Diagnostics;
using System.Runtime.CompilerServices;
using Rehit.Storage;

namespace Rehit.Ownership;

/// <summary>A value in memory, decoded or as its body made it.</summary>
/// <param name="Value">The object.</param>
/// <param name="IsOwned">Whether this result disposes it, which it does not if it only passes on another's.</param>
internal sealed record LiveValue(object? Value, bool IsOwned);

/// <summary>A storage unit that a result in memory occupies.</summary>
internal readonly record struct Unit(Digest Key, bool IsBlob);

/// <summary>
/// One result as this process knows it. For a stored one the store is the truth and this is a copy, made when it is
/// taken into use and dropped with its last owner here.
/// </summary>
internal sealed class Result(long id, ResultHead head, Residence residence)
{
    private volatile Residence _residence = residence;
    private volatile ResultHead _head = head;
    private volatile LiveValue? _shared;
    private LiveValue? _spare;

    public long Id => id;

    public ResultHead Head => _head;

    public bool IsPending => _head.Work is not null;

    /// <summary>Whether this was only read from the store, and not yet taken into use.</summary>
    public bool IsCopy => Standing.Listed.Length == 0;

    /// <summary>The last change that its head is known to reflect.</summary>
    public long Checked { get; set; }

    /// <summary>The span of the call that gave it, under which its lazy work is traced.</summary>
    public StrongBox<ActivityContext>? Origin { get; set; }

    /// <summary>The stored form of its value or its pending work; null if that is not read yet, or there is none.</summary>
    public byte[]? Payload { get; set; }

    /// <summary>The one object that all callers get, for values that are immutable, disposable or have no codec.</summary>
    public LiveValue? Shared
    {
        get => _shared;
        set => _shared = value;
    }

    /// <summary>How long its run took, in ticks.</summary>
    public long Cost { get; set; }

    public long Created { get; init; }

    /// <summary>When it was last used. Only results that are not stored need this.</summary>
    public long Used { get; set; }

    public Residence Residence => _residence;

    /// <summary>Whether the store has a row for it.</summary>
    public bool IsStored => _residence is Residence.Stored or Residence.StoredWithoutValue;

    /// <summary>Whether its value cannot be stored, and so neither can anything that depends on it.</summary>
    public bool IsUnstorable => _residence is Residence.Unstorable or Residence.StoredWithoutValue;

    /// <summary>
    /// Whether lookups may find it. One that is being published, was not cached or has lost its data is hidden.
    /// </summary>
    public bool IsFindable { get; set; }

    /// <summary>Whether its blobs get a mark of their own when it is stored.</summary>
    public bool PrunesBytesFirst { get; init; }

    public Mark Mark { get; set; }

    /// <summary>What it occupies. Only known for results that this process made.</summary>
    public Unit[] Units { get; set; } = [];

    /// <summary>The counts and edges, which belong to <see cref="Owners"/> and are guarded by its lock.</summary>
    internal Owners.Standing Standing { get; } = new();

    /// <summary>Guards changes of the head, and lets one caller decode for all.</summary>
    internal Lock Changing { get; } = new();

    public void NoteStored() => (_residence, IsFindable) = (Residence.Stored, true);

    /// <summary>Notes that the store cannot take it. If it is there already, it stays.</summary>
    public void NoteUnstorable() => Interlocked.CompareExchange(ref _residence, Residence.Unstorable, Residence.InMemory);

    /// <summary>Notes that the value of its lazy work cannot be stored.</summary>
    public void NoteValueUnstorable()
    {
        NoteUnstorable();
        Interlocked.CompareExchange(ref _residence, Residence.StoredWithoutValue, Residence.Stored);
    }

    public void RaiseMark(Mark least) => Mark = least > Mark ? least : Mark;

    public void Update(Func<ResultHead, ResultHead> change)
    {
        lock (Changing)
        {
            _head = change(_head);
        }
    }

    /// <summary>Takes on what the store has learned. A head only ever gains, so an older copy changes nothing.</summary>
    public void Refresh(Result stored)
    {
        lock (Changing)
        {
            Mark = stored.Mark;
            if (IsPending && !stored.IsPending)
            {
                (Payload, Cost, _head) = (stored.Payload, stored.Cost, stored.Head);
            }
            else
            {
                _head = _head with
                {
                    Content = _head.Content ?? stored.Head.Content,
                    Needs = _head.Needs.WithPermissionsOf(stored.Head.Needs),
                    Spent = IsPending && stored.Head.Spent,
                };
            }
        }
    }

    /// <summary>Keeps a decoded copy of a mutable value for the next caller, who then has it alone.</summary>
    public void OfferSpare(object? value) => Volatile.Write(ref _spare, new LiveValue(value, IsOwned: false));

    public LiveValue? TakeSpare() => Interlocked.Exchange(ref _spare, null);

    /// <summary>Lets go of the value, since a handle may keep this object long after the result is released.</summary>
    public LiveValue? Clear()
    {
        var value = _shared;
        (_shared, _spare, Payload) = (null, null, null);
        return value;
    }

    /// <exception cref="CacheException">The row is damaged.</exception>
    public static Result From(ResultRow row) => new(row.Id, ResultHead.Read(row.Head, row.Id), Residence.Stored)
    {
        Payload = row.Value,
        Cost = row.Cost,
        Created = row.Created,
        Mark = row.Mark,
        IsFindable = true,
    };
}
