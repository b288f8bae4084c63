namespace Rehit.Cli.Tracing;

/// <summary>What the traced jobs of one step share during a run.</summary>
internal sealed class TracedStep(ObservationChecker checker)
{
    private const int MostOwn = 2000;

    private readonly Lock _lock = new();
    private Observations? _common;

    public ObservationChecker Checker => checker;

    /// <summary>Divides what a job observed into what the step's jobs have had in common so far, and the rest.</summary>
    /// <param name="findings">What it observed.</param>
    /// <param name="known">Its earlier traces. One with the same questions is followed, so that their keys agree.</param>
    public Observed Divide(Findings findings, IEnumerable<Observed> known)
    {
        var all = findings.Observations;
        foreach (var earlier in known)
        {
            if (DivideAs(earlier.Common) is var alike && alike.Questions == earlier.Questions)
            {
                return alike;
            }
        }

        Observations common;
        lock (_lock)
        {
            common = _common = _common?.Where(each => all.AnswerTo(each) is not null) ?? all;
        }

        // A job's own part is kept in the index of the store, which is no place for a long list.
        return all.All.Count - common.All.Count > MostOwn ? new(all, Observations.None, findings.Gap) : DivideAs(common);

        // Jobs that observed just the same get the very same list, which is then encoded only once.
        Observed DivideAs(Observations shared)
        {
            var theirs = all.Where(each => shared.AnswerTo(each) is not null);
            var own = theirs == all ? Observations.None : all.Where(each => shared.AnswerTo(each) is null);
            return new(theirs.Digest == shared.Digest ? shared : theirs, own, findings.Gap);
        }
    }
}

/// <summary>A change to something observed that the user has declared harmless.</summary>
/// <param name="Name">As <see cref="Observation.Name"/> gives it.</param>
/// <param name="Old">The digest of the state that results were made in.</param>
/// <param name="New">The digest of the state that they may serve.</param>
internal readonly record struct HarmlessChange(string Name, Digest Old, Digest New);

/// <summary>A traced job, to be looked up or stored.</summary>
/// <param name="Declared">The key of all that it declares.</param>
/// <param name="Job">The job.</param>
/// <param name="Step">What it shares with the other jobs of its step.</param>
internal sealed record TraceRequest(Digest Declared, TracedJob Job, TracedStep Step)
{
    public string? Description { get; init; }

    public IReadOnlyDictionary<string, string> Labels { get; init; } = new Dictionary<string, string>();

    /// <summary>The changes to undo, in this order, before a result is looked for.</summary>
    public IReadOnlyList<HarmlessChange> Harmless { get; init; } = [];

    public bool MayUse(Observed trace) =>
        !Job.IsStrict || !trace.Common.Marks.Concat(trace.Own.Marks).Any(static mark => mark.Question == Question.Modules);

    /// <summary>What the job would have observed before the harmless changes. Null if one of them did not lead here.</summary>
    public Observed? Undo(Observed now)
    {
        if (Harmless.Count == 0)
        {
            return now;
        }

        bool ledHere = true;
        Observed earlier = new(now.Common.Answered(Before), now.Own.Answered(Before), now.Gap);
        return ledHere ? earlier : null;

        State Before(Observation observation)
        {
            var state = observation.State;
            foreach (var change in Harmless.Where(each => observation.Question != Question.Twin && each.Name == observation.Name))
            {
                ledHere &= state.Digest == change.New;
                state = state with { Digest = change.Old };
            }

            return state;
        }
    }
}
