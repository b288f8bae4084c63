using Rehit.Cli.Checkouts;
using Rehit.Cli.Keys;
using Rehit.Cli.Planning;
using Rehit.Cli.Teams;

namespace Rehit.Cli.Running;

/// <summary>Takes one step through a run: all its jobs are decided, then hits are put in place, then misses run.</summary>
internal sealed class StepRun(Run run, StepPlan step, Scheduler scheduler)
{
    private const string Stopped = "the run was stopped", StoppedByFailure = "another job failed";

    private JobState[] _jobs = [];
    private IDisposable? _reservation;
    private Ledger? _ledger;
    private int _workers;
    private bool _holdsLastSlot;

    public StepPlan Step => step;

    public IReadOnlyList<JobRecord> Records { get; private set; } = [];

    /// <summary>Null unless every job has outputs to give to later steps.</summary>
    public Made? Made { get; private set; }

    /// <summary>What a dry run read for the step. A real run lets go of it, since it names every input.</summary>
    public StepKeys? Keys { get; private set; }

    private bool FellShort => Records.Any(static job => job.Outcome is JobOutcome.Failed or JobOutcome.Skipped);

    private string StopReason => run.Stop.IsCancellationRequested ? Stopped : StoppedByFailure;

    public void Reserve() => _reservation = run.Slots.Reserve(() => scheduler.LongestJob(step) + scheduler.PathAfter(step));

    public void ReleaseLastSlot()
    {
        if (_holdsLastSlot)
        {
            run.Slots.Release();
        }
    }

    public async Task RunAsync()
    {
        try
        {
            var blockers = step.Needs.FindAll(need => scheduler[need].Made is null);
            if (blockers.Find(need => scheduler[need].FellShort) is { } failed)
            {
                PassAll(JobOutcome.Skipped,
                    run.Stop.IsCancellationRequested ? Stopped : $"needs {failed.Name}, which did not succeed");
            }
            else if (run.IsStopping || blockers.Count > 0)
            {
                PassAll(run.IsStopping ? JobOutcome.Skipped : JobOutcome.Undecided,
                    run.IsStopping ? StopReason : $"waits on {blockers[0].Name}");
            }
            else
            {
                await RunLockedAsync();
            }
        }
        catch (Exception e) when (IsExpected(e))
        {
            FailAll(e);
        }
        finally
        {
            _reservation?.Dispose();
        }

        run.Observer.StepEnded(step, Records);
    }

    private static bool IsExpected(Exception e) => e is JobFailure or UserException or IOException or UnauthorizedAccessException
        or CacheException or OperationCanceledException or WaitsOnOutputs;

    private IEnumerable<Job> Chosen(Job[] jobs) => run.Options.Shard?.Step == step.Name ? run.Options.Shard.Choose(jobs)
        : run.Selection.NeedsAllOf(step) ? jobs : jobs.Where(run.Selection.IsNamed);

    private Made MadeBy(StepPlan need) => scheduler[need].Made!;

    private async Task RunLockedAsync()
    {
        step.GuardedSecrets = [.. step.Step.Secrets.Select(static name => name.Value)
            .Union(step.Needs.SelectMany(static need => need.GuardedSecrets))];
        using StepLock locks = new(run, step);
        await locks.TakeTurnAsync(onWait: _reservation!.Dispose);
        List<Job> jobs = [.. Chosen(step.Jobs ?? run.Plan.Expand(step, MadeBy))];
        var memory = run.Checkout.MemoryOf(run.MemoryNameOf(step));
        try
        {
            var leftovers = Leftovers.Find(run, step, memory);
            if (leftovers is not null && !run.Options.DryRun)
            {
                _reservation.Dispose();
                await leftovers.RemoveAsync(locks);
            }

            HashSet<string> stale = run.Options.DryRun && leftovers is not null ? [.. leftovers.Paths] : [];
            bool inPlace = jobs.Count == 0 || await RunJobsAsync(jobs, memory, locks);
            if (run.LeftOut is { } leftOut && !run.Options.DryRun)
            {
                inPlace |= await leftOut.RestoreUnlessListingsWillDoAsync(_jobs.Select(static job => job.Outputs));
            }

            Records = Array.ConvertAll(_jobs, static job => job.Record!);
            if (step.NeededBy.Count > 0 && Array.TrueForAll(_jobs, static job => job.Outputs is not null))
            {
                var asInputs = Array.ConvertAll(_jobs, static job => (job.Job, Repositories.Hide(job.Outputs!, job.Job)));
                Made = new(step, asInputs, inPlace && stale.Count == 0)
                {
                    Stale = stale,
                    Fault = Array.Find(_jobs, static job => job.Unlisted is not null)?.Unlisted,
                };
            }
        }
        finally
        {
            memory.Save();
            _ledger = null;
        }
    }

    private async Task<bool> RunJobsAsync(List<Job> jobs, StepMemory memory, StepLock locks)
    {
        var keys = await StepKeys.ReadAsync(run, step, jobs, MadeBy);
        Keys = run.Options.DryRun ? keys : null;
        var ledger = _ledger = new(run, step, memory);
        StepOutputs outputs = new(run, step, jobs, memory);
        Decider decider = new(run, step, keys, memory);
        Placer placer = new(run, step, outputs, locks, ledger);
        _jobs = [.. jobs.Select(static job => new JobState(job))];
        int width = Math.Max(Environment.ProcessorCount, run.Options.Remotes is null ? 1 : Remotes.AtOnce);
        await ForEachAsync(_jobs, Math.Max(width, step.Views.Length > 0 ? run.Options.JobsHere() : 1), async job =>
        {
            job.Start = run.Elapsed;
            await decider.DecideAsync(job);
            _ = ledger.TryRepeat(job) || (job.Why is null && await placer.TryKeepAsync(job));
        });

        var open = Array.FindAll(_jobs, static job => job.Record is null);
        if (open.Length > 0 && !run.Options.DryRun && !locks.TryBeginWriting())
        {
            _reservation!.Dispose();
        }

        await ForEachAsync(Array.FindAll(open, static job => job.Why is null), width, placer.PlaceAsync);
        var misses = Array.FindAll(open, static job => job.Record is null);
        var expected = misses.Aggregate(TimeSpan.Zero, (sum, job) => sum + (memory.Glance(job.Label)?.RunTime ?? default));
        run.Observer.StepDecided(step, _jobs.Length, misses.Length, expected);
        if (run.Options.DryRun || run.IsFrozen(step))
        {
            Array.ForEach(misses, ledger.WouldRun);
        }
        else if (misses.Length > 0)
        {
            Producer producer = new(run, step, keys, outputs, decider, placer, new(run, step, keys, outputs, locks), ledger);
            await locks.BeginWritingAsync();
            await RunMissesAsync(misses, memory, producer);
        }

        return placer.AllInPlace;
    }

    private Task RunMissesAsync(JobState[] misses, StepMemory memory, Producer producer)
    {
        double after = scheduler.PathAfter(step), longest = scheduler.LongestJob(step);
        Queue<(JobState Job, double Priority)> queue = new(misses
            .Select(
                job => (job, after + (memory.Glance(job.Label)?.RunTime is { Ticks: > 0 } last ? last.TotalSeconds : longest)))
            .OrderByDescending(static pair => pair.Item2));
        _workers = Math.Min(misses.Length, Math.Min(run.Options.JobsOf(step), step.Step.Jobs ?? int.MaxValue));
        var firsts = Enumerable.Range(0, _workers).Select(_ => queue.Dequeue()).ToList();
        var turns = firsts.ConvertAll(first => (first.Job, Turn: run.Slots.TakeAsync(first.Priority)));
        _reservation!.Dispose();
        return turns is [var only]
            ? WorkAsync(only.Job, only.Turn)
            : Task.WhenAll(turns.Select(first => Task.Run(() => WorkAsync(first.Job, first.Turn))));

        async Task WorkAsync(JobState job, Task turn)
        {
            try
            {
                while (true)
                {
                    await turn;
                    job.Start = run.Elapsed;
                    await GuardAsync(job, job => new(producer.ProduceAsync(job)));
                    (JobState Job, double Priority) next;
                    lock (queue)
                    {
                        if (!queue.TryDequeue(out next))
                        {
                            return;
                        }
                    }

                    (job, turn) = (next.Job, run.Slots.TakeAsync(next.Priority, handBack: true));
                }
            }
            finally
            {
                if (Interlocked.Decrement(ref _workers) == 0)
                {
                    _holdsLastSlot = true;
                }
                else
                {
                    run.Slots.Release();
                }
            }
        }
    }

    private Task ForEachAsync(JobState[] jobs, int width, Func<JobState, ValueTask> action)
    {
        int next = -1;
        return jobs.Length <= 1
            ? WorkAsync()
            : Task.WhenAll(
                [.. Enumerable.Range(1, Math.Min(width, jobs.Length) - 1).Select(_ => Task.Run(WorkAsync)), WorkAsync()]);

        async Task WorkAsync()
        {
            while (Interlocked.Increment(ref next) is var index && index < jobs.Length)
            {
                await GuardAsync(jobs[index], action);
            }
        }
    }

    private async ValueTask GuardAsync(JobState job, Func<JobState, ValueTask> action)
    {
        try
        {
            if (run.IsStopping)
            {
                _ledger!.Passed(job, JobOutcome.Skipped, StopReason);
                return;
            }

            await action(job);
        }
        catch (Exception e) when (e is WaitsOnOutputs || (e is OperationCanceledException && run.Stop.IsCancellationRequested))
        {
            var (outcome, reason) = Excuse(e);
            _ledger!.Passed(job, outcome, reason);
        }
        catch (Exception e) when (IsExpected(e))
        {
            job.Outputs = null;
            _ledger!.Failed(job, e);
        }
    }

    private static (JobOutcome Outcome, string Reason) Excuse(Exception e) =>
        e is WaitsOnOutputs ? (JobOutcome.Undecided, e.Message) : (JobOutcome.Skipped, Stopped);

    private void FailAll(Exception e)
    {
        if (e is WaitsOnOutputs || (e is OperationCanceledException && run.Stop.IsCancellationRequested))
        {
            var (outcome, reason) = Excuse(e);
            PassAll(outcome, reason);
            return;
        }

        run.Fail(e);
        PassAll(JobOutcome.Failed, "could not be keyed", e.Message);
    }

    /// <summary>Ends every job that has no record yet.</summary>
    private void PassAll(JobOutcome outcome, string reason, string? problem = null)
    {
        var pending = _jobs.Length > 0 ? _jobs.Select(static job => (job.Job.Label, job.Record))
            : step.Jobs is { Length: > 0 } known ? Chosen(known).Select(static job => (job.Label, Record: (JobRecord?)null))
            : [(null, null)];
        Records = [.. pending.Select(
            job => job.Record ?? End(new(step.Name, job.Label, outcome, reason) { Problem = problem, Start = run.Elapsed }))];

        JobRecord End(JobRecord record)
        {
            run.Observer.JobEnded(record);
            return record;
        }
    }
}
