using System.Collections.Concurrent;
using System.IO.Hashing;
using System.Runtime.InteropServices;
using Rehit.Cli.Checkouts;
using Rehit.Cli.Keys;
using Rehit.Cli.Pipelines;
using Rehit.Cli.Planning;
using Rehit.Cli.Scheduling;
using Rehit.Cli.Tracing;

namespace Rehit.Cli.Engine;

/// <summary>What a job observed in a run that left no result, and so is not remembered in the checkout.</summary>
internal sealed record Attempt(Job Job, Observations Observed);

/// <summary>What the traced jobs and views of one run share. It is safe to use from several threads.</summary>
internal sealed class JobTraces
{
    private readonly JobStore _store;
    private readonly CheckoutFiles _files;
    private readonly bool _isStrict;
    private readonly TracedJobs _jobs;
    private readonly NeededOutputs _needed;
    private readonly ObservationChecker _byStamps;
    private readonly ConcurrentDictionary<StepPlan, TracedStep> _steps = [];
    private readonly ConcurrentDictionary<StepPlan, bool> _haveStrayed = [];
    private readonly ConcurrentDictionary<(Node Reader, ViewEntry View), Observed?> _views = [];

    public JobTraces(Plan plan, Checkout checkout, CheckoutFiles files, JobStore store, bool isStrict)
    {
        (_store, _files, _isStrict, _jobs) = (store, files, isStrict, new(plan, checkout));
        _needed = new(plan, _jobs.Outputs);
        Digests = new(() => store.Files);
        Checker = new(Digests.Of, () => files.Generation);

        // A file that had settled before this run began held all along what the run has read in it.
        long began = PathStatus.Now;
        _byStamps = new(
            (_, file) => DigestOfStamp(file.SettlesAt < began ? file.Stamp : (ulong)Random.Shared.NextInt64()),
            () => files.Generation);
    }

    public ContentDigests Digests { get; }

    public ObservationChecker Checker { get; }

    public Listings Listings { get; } = new();

    public OutputMap Outputs => _jobs.Outputs;

    public ConcurrentQueue<Attempt> Attempts { get; } = [];

    /// <summary>A job, or with no job what the step's jobs share.</summary>
    public TracedJob Describe(StepPlan step, Job? job) =>
        _jobs.Describe(step, job, _needed.SeenBy((Node?)job ?? step.Inputs)) with { IsStrict = _isStrict };

    public TraceRequest RequestFor(StepPlan step, Job? job, Digest declared) =>
        new(declared, Describe(step, job), _steps.GetOrAdd(step, _ => new(Checker)))
        {
            Description = $"traces of {job?.Name ?? step.Name}",
            Labels = _store.LabelsOf(step),
        };

    /// <summary>
    /// Whether what a declaration names could be just as its change left it. Only a file or link can be told not to be.
    /// </summary>
    public bool MayHold(StepPlan step, HarmlessChange change) => !Observation.NamesAPath(change.Name)
        || new[] { Question.Content, Question.Kind }.Any(
            question => Checker.OnDisk(question, Describe(step, null).Area.PathOf(change.Name)).Digest == change.New);

    /// <summary>A traced process may read any output of the jobs that it needs, so all must be in place before it runs.</summary>
    public List<Job> AbsentNeeds(StepPlan step, Job? job) =>
        step.IsTraced && _files.Absent.Any ? _needed.AbsentFor((Node?)job ?? step.Inputs) : [];

    /// <summary>True only the first time for a step, so that its thousands of jobs do not each give a warning.</summary>
    public bool IsFirstToStray(StepPlan step) => _haveStrayed.TryAdd(step, true);

    /// <summary>Notes what a view's result rests on, or null if it was not stored or its trace is incomplete.</summary>
    public void NoteView(ViewCall view, Observed? observed) =>
        _views[((Node?)view.Job ?? view.Step.Inputs, view.Entry)] = observed;

    /// <summary>What each of a job's views rests on, as it was last noted.</summary>
    public List<Observed?> OfViews(Job job) =>
        [.. job.Step.Views.Select(
            view => _views.TryGetValue((job, view), out var own) ? own : _views.GetValueOrDefault((job.Step.Inputs, view)))];

    /// <summary>Sums up some observations as they are now, with the stamps of files in place of their contents.</summary>
    public UInt128 StampOf(Job job, LastTrace trace) => Stamp(job, trace, mustHold: false)!.Value;

    /// <summary>The same for a hit that was just found. Null if something has changed since.</summary>
    public UInt128? TryStampOfHit(Job job, LastTrace trace) => Stamp(job, trace, mustHold: true);

    private static Digest DigestOfStamp(ulong stamp) => new(MemoryMarshal.AsBytes<ulong>([stamp, 0, 0, 0]));

    // A file's bytes are vouched for by its stamp, and all else must be just as it was observed.
    private static bool Holds(Observations observed, Observations stamped) => observed.All.Zip(stamped.All).All(static pair =>
        pair.First is { Question: Question.Content, State.Form: Form.File or Form.Executable }
            ? pair.First.State.Form == pair.Second.State.Form
            : pair.First.State.Digest == pair.Second.State.Digest);

    private UInt128? Stamp(Job job, LastTrace trace, bool mustHold)
    {
        var described = Describe(job.Step, job);
        UInt128 sum = 1;
        foreach (var list in trace.Lists)
        {
            var (common, own) = _byStamps.Check(described, list.Common, list.Own);
            if (mustHold && !(Holds(list.Common, common) && Holds(list.Own, own)))
            {
                return null;
            }

            sum = StampedScan.Mix(sum, XxHash128.HashToUInt128(MemoryMarshal.AsBytes<Digest>([common.Digest, own.Digest])));
        }

        return sum;
    }
}
