using Rehit.Answers;
using Rehit.Flights;
using Rehit.Lookups;
using Rehit.Operations;
using Rehit.Ownership;
using Rehit.Sessions;

namespace Rehit.Running;

/// <summary>One run of a body, which concurrent requests may share. It gives null if it turns out needless.</summary>
/// <param name="ask">The request that started it.</param>
/// <param name="session">Its own session, so that it does not depend on its starter staying.</param>
/// <param name="execute">Takes it from the wait for other processes to publication.</param>
internal sealed class Run(Ask ask, SessionState session, Func<Run, CancellationToken, ValueTask<Served?>> execute)
    : IWork<Served?>
{
    private volatile bool _isRetained = ask.Reuse == Reuse.Retained;

    public Ask Ask => ask;

    public SessionState Session => session;

    /// <summary>The results among its arguments, which its session owns.</summary>
    public List<Result> Inputs { get; } = [];

    /// <summary>A stamp from before the body began. A request whose floor is later must not join.</summary>
    public required long Announced { get; init; }

    /// <summary>Why its starter missed.</summary>
    public required Miss Miss { get; init; }

    /// <summary>The results that its starter turned down or failed to get.</summary>
    public required IReadOnlyDictionary<long, Miss> Refused { get; init; }

    /// <summary>Whether any of the requests that share it has asked for retention.</summary>
    public bool IsRetained => _isRetained;

    public object Subject => ask.IsAttachment ? this : (session.Cache, ask.Key);

    public void Retain() => _isRetained = true;

    public ValueTask<Served?> RunAsync(CancellationToken abandoned) => execute(this, abandoned);

    public ValueTask EndAsync() => session.DisposeAsync();

    public ValueTask ReleaseAsync(Served? value) => value?.DisposeAsync() ?? default;

    public override string ToString() => ask.Call.ToString();
}
