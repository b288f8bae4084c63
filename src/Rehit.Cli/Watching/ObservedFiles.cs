using Rehit.Cli.Checkouts;
using Rehit.Cli.Engine;
using Rehit.Cli.Planning;
using Rehit.Cli.Tracing;

namespace Rehit.Cli.Watching;

/// <summary>What the traced jobs of some steps observed when they last ran, whether or not they succeeded.</summary>
internal sealed class ObservedFiles
{
    private readonly ContentDigests _digests = new(store: null);
    private List<(TracedJobs Jobs, StepPlan Step, Job? Job, Observations Observed)> _lists = [];

    /// <summary>What each observation found then.</summary>
    public IEnumerable<(string Key, Digest State)> Recorded => _lists.SelectMany(static list => StatesOf(list.Observed));

    /// <summary>The name that users know an observation by, given its key. Any other text stays as it is.</summary>
    public static string NameOf(string key) => key.Split('\0')[0];

    public static bool IsKey(string key) => key.Contains('\0');

    /// <summary>Takes in what the checkout remembers now, and what was observed by jobs that left no result.</summary>
    public void Load(Plan plan, IEnumerable<StepPlan> steps, IEnumerable<Attempt> attempts)
    {
        Checkout checkout = new(plan.Pipeline);
        TracedJobs jobs = new(plan, checkout);
        _lists = [.. attempts.Select(attempt => (jobs, attempt.Job.Step, (Job?)attempt.Job, attempt.Observed))];
        foreach (var step in steps.Where(static step => step.IsTraced))
        {
            var (memory, byLabel) = (checkout.MemoryOf(step.MemoryName), step.Jobs.ToDictionary(static job => job.Label ?? ""));
            var lists =
                from label in memory.Labels
                from list in memory[label]?.Result?.Trace?.Lists ?? []
                from part in PartsOf(list)
                select (jobs, step, byLabel.GetValueOrDefault(label), part);
            _lists.AddRange(lists.DistinctBy(static list => list.part.Digest));
        }
    }

    /// <summary>What each observation would find now.</summary>
    public IEnumerable<(string Key, Digest State)> Look()
    {
        ObservationChecker checker = new(_digests.Of);
        return _lists.SelectMany(list => StatesOf(list.Jobs.CheckSources(list.Step, list.Job, list.Observed, checker)));
    }

    // What jobs have in common is looked at once, unless a listing in one part must be read with the marks of the other.
    private static Observations[] PartsOf(Observed list) =>
        list.Own.All.Any(static each => each.IsMark || each.IsListing) ? [list.All] : [list.Common, list.Own];

    private static IEnumerable<(string, Digest)> StatesOf(Observations observed) =>
        observed.All.Where(static each => !each.IsMark)
            .Select(static each => ($"{each.Name}\0{each.Question}", each.State.Digest));
}
