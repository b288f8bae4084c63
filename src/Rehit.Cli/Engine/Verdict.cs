using Rehit.Cli.Checkouts;
using Rehit.Cli.Declaring;
using Rehit.Cli.Keys;
using Rehit.Cli.Planning;
using Rehit.Cli.Scheduling;
using Rehit.Cli.Tracing;

namespace Rehit.Cli.Engine;

/// <summary>What one stage has found out about a job. The runner turns it into the job's next state.</summary>
internal abstract record Verdict;

/// <summary>The job or barrier is over.</summary>
/// <param name="Result">What that means for those that need it.</param>
/// <param name="Record">What is reported; null if nothing is.</param>
internal sealed record Ended(NodeResult Result, JobRecord? Record) : Verdict
{
    public static Ended Quietly { get; } = new(NodeResult.Succeeded, null);

    /// <summary>What later jobs get from it.</summary>
    public JobOutputs? Outputs { get; init; }

    /// <summary>For a barrier, the job at which the trouble began.</summary>
    public Node? Cause { get; init; }

    public int ExitCode { get; init; }

    /// <summary>The fault, if it stops the run.</summary>
    public Exception? Failure { get; init; }
}

/// <summary>The job must run.</summary>
/// <param name="Recipe">What it was keyed on.</param>
/// <param name="Reason">Why.</param>
/// <param name="Stored">A hit that is rerun only to be checked.</param>
internal sealed record Miss(Recipe Recipe, MissReason Reason, Hit? Stored = null) : Verdict
{
    /// <summary>A stored result that was found and could not be used.</summary>
    public Hit? Unusable { get; init; }

    /// <summary>Whether a result that another process had just made could not be used either.</summary>
    public bool IsSecondTry { get; init; }
}

/// <summary>It has gained needs, and is checked again when they have ended.</summary>
internal sealed record Postponed : Verdict
{
    public static Postponed ForNewNeeds { get; } = new();

    /// <summary>Hits that it reads, whose stored files have turned out to be gone. They must be made again first.</summary>
    public IReadOnlyList<Job> Lost { get; init; } = [];
}

/// <summary>Another run in this checkout holds a lock that it needs.</summary>
internal sealed record Blocked : Verdict;

/// <summary>A stored result that serves a job.</summary>
/// <param name="Value">Its outputs and logs.</param>
/// <param name="Handle">The result in the store; null if it was only looked at.</param>
/// <param name="Explanation">Where it came from, and how long it took to make.</param>
/// <param name="Declared">The earlier state of the step that made it, if a declaration lets it serve.</param>
internal sealed record Hit(JobResult Value, Cached? Handle, Explanation Explanation, EarlierState? Declared)
{
    /// <summary>Null unless its step is traced.</summary>
    public HitTrace? Trace { get; init; }

    /// <summary>Null unless the job's outputs are found by tracing.</summary>
    public FoundOutputs? FoundOutputsOf(Job job) => job.Step.FindsOutputs ? new(job.Step.Root, Trace!.Own!.All) : null;
}
