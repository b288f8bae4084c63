using Rehit.Answers;
using Rehit.Ownership;

namespace Rehit.Lookups;

/// <summary>A request's result, held until this is disposed.</summary>
/// <param name="Hold">The result.</param>
/// <param name="Answer">The answer behind it, whether or not that was recorded.</param>
/// <param name="Explanation">What became of the request.</param>
internal sealed record Served(Hold Hold, Answer Answer, Explanation Explanation) : IAsyncDisposable
{
    /// <summary>For a hit, the way to it.</summary>
    public Candidate? Candidate { get; init; }

    /// <summary>Whether the answer was recorded as its call's current one.</summary>
    public bool IsCurrent { get; init; } = true;

    /// <summary>Whether the body returned another call's result.</summary>
    public bool IsBorrowed { get; init; }

    /// <summary>
    /// The object that the body made. Others may still refer to it and change it, so only its starter gets it, at once.
    /// </summary>
    public object? Original { get; init; }

    public ValueTask DisposeAsync() => Hold.DisposeAsync();
}
