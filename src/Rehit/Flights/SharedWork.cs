namespace Rehit.Flights;

/// <summary>Work that needs nothing of its starter's, and cannot recurse.</summary>
/// <param name="run">Does it. The token is cancelled once nobody waits.</param>
/// <param name="release">Gives up its outcome, after the last waiter has taken what it needs.</param>
internal sealed class SharedWork<TValue>(Func<CancellationToken, ValueTask<TValue>> run, Func<TValue, ValueTask>? release = null)
    : IWork<TValue>
{
    public object Subject => this;

    public ValueTask<TValue> RunAsync(CancellationToken abandoned) => run(abandoned);

    public ValueTask EndAsync() => default;

    public ValueTask ReleaseAsync(TValue value) => release?.Invoke(value) ?? default;
}
