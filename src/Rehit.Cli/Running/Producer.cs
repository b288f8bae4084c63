using Rehit.Cli.Keys;
using Rehit.Cli.Planning;
using Rehit.Cli.Processes;
using Rehit.Cli.Stores;
using Rehit.Cli.Terminal;

namespace Rehit.Cli.Running;

/// <summary>
/// Takes a job that missed through the store, which runs it once however many processes want it, and keeps what is safe
/// to keep.
/// </summary>
internal sealed class Producer(
    Run run, StepPlan step, StepKeys keys, StepOutputs outputs, Decider decider, Placer placer, JobRunner runner, Ledger ledger)
{
    private const int MostNamed = 10;

    private static readonly JobResult NotStored = new(StepOutputs.Nothing, null, null);

    /// <summary>The caller holds a slot, and the right to write the step's outputs.</summary>
    public async Task ProduceAsync(JobState job)
    {
        var before = job.Recipe;
        (job.Recipe, var own) = await keys.RekeyAsync(job.Job);
        await (run.LeftOut?.SupplyAsync(keys.Inputs, own) ?? Task.CompletedTask);
        if (step.AlwaysRuns || (job.Hit is not null && before.Key == job.Recipe.Key))
        {
            using var result = await runner.RunAsync(job, own);
            await ListAsync(job, result);
            await EndUnstoredAsync(job, result);
            return;
        }

        job.Hit = null;
        await CallAsync(job, own);
    }

    private async Task CallAsync(JobState job, Inputs own)
    {
        Task<(JobResult Value, TimeSpan RunTime)>? ours = null;
        JobResult? restored = null;
        var operation = run.Results.Job(async call => (await (ours = RunAndKeepAsync(job, own, call))).Value);
        var request = decider.RequestFor(job, operation) with
        {
            Force = job.IsForced,
            Description = job.Job.Name,
            Labels = run.LabelsOf(step),

            // Another process may have made it meanwhile.
            Reject = async (value, _) =>
            {
                var why = await placer.TryRestoreAsync(job, value);
                restored = why is null ? value : null;
                return why?.Text;
            },
        };
        Cached<JobResult> cached;
        try
        {
            cached = await run.Session.CallAsync(request, run.Stop);
        }
        catch (OperationCanceledException) when (ours is not null)
        {
            // The store stops waiting at once, but the process has yet to be ended and its outputs noted.
            ledger.Ran(job, (await ours).RunTime);
            return;
        }

        if (ours is not null)
        {
            var (value, runTime) = await ours;
            job.Hit = ReferenceEquals(value, NotStored) ? null : new(value, cached.Id, cached.Explanation, null);
            ledger.Ran(job, runTime);
            return;
        }

        // Without outputs, two steps can have one key, and then share a run.
        job.Hit = decider.HitOf(job, cached, restored ?? await run.Session.GetAsync(cached, run.Stop));
        if (restored is null && await placer.TryRestoreAsync(job, job.Hit.Value) is { } unusable)
        {
            throw new JobFailure($"the result that another run made is {unusable.Text}; run again");
        }

        await placer.EndAsync(job, restored: true);
    }

    private async Task<(JobResult Value, TimeSpan RunTime)> RunAndKeepAsync(JobState job, Inputs own, CallContext call)
    {
        using var result = await runner.RunAsync(job, own);
        string? obstacle;
        try
        {
            (var value, obstacle) = await KeepAsync(job, own, result, call);
            if (value is not null)
            {
                return (value, result.Elapsed);
            }
        }
        catch (CacheException e) when (e.Error == CacheError.StoreUnavailable)
        {
            StoreWarnings.Report(e);
            obstacle = null;
        }
        catch (Exception e) when (StepOutputs.IsFileFault(e))
        {
            obstacle = e.Message;
        }

        if (obstacle is not null)
        {
            Term.Warn($"{(step.Command is null ? job.Job.Name : "the command")} succeeded but is not stored: {obstacle}");
        }

        call.Limit(Reuse.None);
        await ListAsync(job, result);
        return (NotStored, result.Elapsed);
    }

    private async Task<(JobResult? Value, string? Obstacle)> KeepAsync(
        JobState job, Inputs own, ProcessResult result, CallContext call)
    {
        if ((await keys.Inputs.FindTouchedAsync(run.Files) ?? await own.FindTouchedAsync(run.Files)) is { } touched)
        {
            return (null, touched);
        }

        if (result.Obstacle is { } obstacle)
        {
            return (null, obstacle);
        }

        // Secrets are looked for before any byte goes to the store.
        if (OutputSearch.SecretsOf(step).Length > 0
            && OutputSearch.FindSecret(step, await outputs.ScanAsync(job.Job)) is { } leak)
        {
            return (null, leak);
        }

        var tree = await outputs.StoreAsync(job.Job);
        JobResult value =
            new(tree, await Logs.StoreAsync(run.Files, result.Stdout), await Logs.StoreAsync(run.Files, result.Stderr));
        if (!step.Step.Anywhere && (!step.Step.Clean || (step.Command is null && OutputSearch.NamesRoot(step.Root, tree))))
        {
            call.Require(run.ThisCheckout);
        }

        outputs.Leave(job, job.Outputs = tree);
        return (value, null);
    }

    /// <summary>Lists the outputs of a job whose result is not stored.</summary>
    private async Task ListAsync(JobState job, ProcessResult result)
    {
        job.LogTail = Logs.Tail(result);
        try
        {
            outputs.Leave(job, job.Outputs = await outputs.ScanAsync(job.Job));
        }
        catch (Exception e) when (StepOutputs.IsFileFault(e))
        {
            (job.Outputs, job.Unlisted) = (StepOutputs.Nothing, $"the outputs of '{job.Job.Name}' cannot be listed: {e.Message}");
        }
    }

    private async Task EndUnstoredAsync(JobState job, ProcessResult result)
    {
        var stored = job.Hit?.Value;
        var differences = stored is null
            ? []
            : StepOutputs.Listing(job.Outputs!, null).Since(StepOutputs.Listing(stored.Outputs, null));
        if (stored is null || differences.Count == 0)
        {
            ledger.Ran(job, result.Elapsed);
            return;
        }

        if (await placer.TryRestoreAsync(job, stored) is null)
        {
            job.Outputs = stored.Outputs;
        }

        if (!run.Options.Verify)
        {
            ledger.Ran(job, result.Elapsed);
            return;
        }

        string names = string.Join(", ", differences.Take(MostNamed))
            + (differences.Count > MostNamed ? $" and {differences.Count - MostNamed} more" : "");
        ledger.Failed(
            job, new JobFailure($"its outputs differ from the stored result, which stands: {names}"), stopsTheRun: false);
    }
}
