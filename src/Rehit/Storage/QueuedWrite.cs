using System.Runtime.ExceptionServices;

namespace Rehit.Storage;

/// <summary>What becomes of a write while another process keeps the write lock.</summary>
internal enum WriteKind
{
    /// <summary>It fails after the full wait, having changed nothing. A forget is one.</summary>
    Required,

    /// <summary>It fails after a brief wait, and is tried again another time. A prune that nobody asked for is one.</summary>
    Upkeep,

    /// <summary>Its caller goes on after the full wait. It stays queued, and closing waits for it. A new result is one.</summary>
    Deferrable,

    /// <summary>
    /// Its caller goes on after a brief wait. It stays queued, but closing drops it. What a hit records is one.
    /// </summary>
    Optional,
}

/// <summary>One write, from the queue to its commit.</summary>
/// <param name="kind">What becomes of it if the lock is not to be had.</param>
/// <param name="apply">Makes the changes. It may be rolled back and run again, so it changes memory only on commit.</param>
internal sealed class QueuedWrite(WriteKind kind, Action<Connection> apply)
{
    private readonly TaskCompletionSource _done = new(TaskCreationOptions.RunContinuationsAsynchronously);

    public WriteKind Kind => kind;

    public Action<Connection> Apply => apply;

    /// <summary>
    /// Lets it share a commit with its neighbours in the queue that have other keys. It does not see what they change in memory
    /// on commit, so only writes that are independent of that have a key.
    /// </summary>
    public long? GroupKey { get; set; }

    /// <summary>False for work that needs the write lock and no transaction, such as a checkpoint.</summary>
    public bool IsTransaction { get; init; } = true;

    /// <summary>What it stores, for the warning that this was not stored.</summary>
    public object? Subject { get; init; }

    /// <summary>The memory that it keeps while it is queued.</summary>
    public long Bytes { get; init; }

    /// <summary>Runs if its caller goes on without it. It has not begun then, and does not before this returns.</summary>
    public Action? OnDeferred { get; init; }

    /// <summary>Runs when it has been committed or has failed, before anybody hears of that.</summary>
    public Action<QueuedWrite>? OnFinished { get; set; }

    public int Failures { get; set; }

    public LinkedListNode<QueuedWrite>? Place { get; set; }

    public Exception? Fault { get; private set; }

    /// <summary>Completes when it has been committed or has failed, and never throws.</summary>
    public Task Done => _done.Task;

    public void Finish(Exception? fault)
    {
        Fault = fault;
        try
        {
            OnFinished?.Invoke(this);
        }
        finally
        {
            _done.SetResult();
        }
    }

    public void ThrowIfFailed()
    {
        if (Done.IsCompleted && Fault is not null)
        {
            ExceptionDispatchInfo.Throw(Fault);
        }
    }
}
