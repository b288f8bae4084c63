using Rehit.Events;
using Rehit.Ownership;

namespace Rehit.Sessions;

/// <summary>One session, of a user or of a run: what it owns and has bound, and its view of the blobs.</summary>
internal sealed class SessionState(
    CacheIdentity cache, Scope scope, SessionBlobs blobs, Warnings warnings, Action<SessionState>? onClosed) : IAsyncDisposable
{
    private readonly TaskCompletionSource _closed = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private object? _publicObject;

    public CacheIdentity Cache => cache;

    public Scope Scope => scope;

    public SessionBlobs Blobs => blobs;

    /// <summary>The call to whose body this session is lent, if it is that of a run.</summary>
    public Call? Running { get; set; }

    /// <summary>The object through which users see this session. It is made when they first need one.</summary>
    public T PublicObject<T>(Func<SessionState, T> make)
        where T : class
    {
        if (_publicObject is null)
        {
            Interlocked.CompareExchange(ref _publicObject, make(this), null);
        }

        return (T)_publicObject;
    }

    /// <summary>Closes the session, unless somebody is doing so or has.</summary>
    public async ValueTask DisposeAsync()
    {
        if (scope.RefuseNewWork())
        {
            try
            {
                await scope.CloseAsync(warnings).ConfigureAwait(false);
            }
            finally
            {
                onClosed?.Invoke(this);
                _closed.SetResult();
            }
        }
    }

    /// <summary>Closes the session, or waits for whoever is closing it.</summary>
    public async Task CloseAsync()
    {
        await DisposeAsync().ConfigureAwait(false);
        await _closed.Task.ConfigureAwait(false);
    }
}
