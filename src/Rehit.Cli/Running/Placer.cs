using Rehit.Cli.Planning;

namespace Rehit.Cli.Running;

/// <summary>Makes the checkout show a hit: its outputs, and its logs if they are wanted.</summary>
internal sealed class Placer(Run run, StepPlan step, StepOutputs outputs, StepLock locks, Ledger ledger)
{
    private bool ShowsLogs => run.Options.Logs == LogChoice.All && !run.Options.DryRun;

    /// <summary>False once outputs have been passed over, by a dry run or because they are not targets.</summary>
    public bool AllInPlace { get; private set; } = true;

    /// <summary>Ends a job whose outputs are right as they are. It is the way of most jobs in most runs.</summary>
    public async ValueTask<bool> TryKeepAsync(JobState job)
    {
        var result = job.Hit!.Value;
        if ((ShowsLogs && (result.Stdout ?? result.Stderr) is not null) || !await outputs.AreRightAsync(job.Job, result.Outputs)
            || BracketedNames.FindMissing(job.Job, result.Outputs) is not null)
        {
            return false;
        }

        if (!run.Options.DryRun)
        {
            outputs.NoteForeign(job, result.Outputs);
            outputs.Leave(job, result.Outputs);
            if (result.Outputs.Entries.IsEmpty)
            {
                outputs.MakeFolders(job.Job);
            }
        }

        ledger.Hit(job, restored: false);
        return true;
    }

    /// <summary>Ends a job by restoring its hit, or else gives it a reason to run.</summary>
    public async ValueTask PlaceAsync(JobState job)
    {
        var result = job.Hit!.Value;
        bool wereRight = ShowsLogs && await outputs.AreRightAsync(job.Job, result.Outputs);
        bool leaveOut = !wereRight && run.LeftOut?.Takes(job.Job) == true;
        if (run.Options.DryRun || leaveOut)
        {
            AllInPlace = false;
        }

        if (run.Options.DryRun)
        {
            // Only a download would show whether a remote still has the bytes.
            bool hasBytes = leaveOut || run.Options.Remotes is not null || await run.Files.FetchAsync(result.Outputs, run.Stop);
            job.Why = hasBytes ? null : Why.Unusable(CacheError.NotFound);
        }
        else
        {
            await (wereRight ? Task.CompletedTask : locks.BeginWritingAsync());
            job.Why = await TryRestoreAsync(job, result, leaveOut);
        }

        if (job.Why is null)
        {
            await EndAsync(job, restored: !wereRight);
        }
        else
        {
            job.Hit = null;
        }
    }

    /// <summary>Gives the reason if the result turns out to be unusable.</summary>
    public async ValueTask<Why?> TryRestoreAsync(JobState job, JobResult result, bool leaveOut = false)
    {
        if (BracketedNames.FindMissing(job.Job, result.Outputs) is { } missing)
        {
            return new($"stored without its output {missing}");
        }

        try
        {
            await (ShowsLogs ? Logs.CheckAsync(run.Files, result, run.Stop) : default);
            if (leaveOut)
            {
                await outputs.RemoveStaleAsync(job, result.Outputs);
                run.LeftOut!.Add(job, outputs);
            }
            else if (step.Outs.Length > 0 || result.Outputs.Entries.Length > 0)
            {
                await outputs.RestoreAsync(job, result.Outputs);
            }

            return null;
        }
        catch (CacheException e) when (e.Error is CacheError.NotFound or CacheError.Damaged or CacheError.InvalidInput)
        {
            return Why.Unusable(e.Error);
        }
    }

    /// <summary>Ends a job whose hit has been restored.</summary>
    public async ValueTask EndAsync(JobState job, bool restored)
    {
        if (ShowsLogs)
        {
            await Logs.ReplayAsync(
                run.Files, run.Options.Exec is null ? $"{job.Job.Name} (cached)" : null, job.Hit!.Value, run.Stop);
        }

        ledger.Hit(job, restored && step.Outs.Length > 0);
    }
}
