using Rehit.Cli.Keys;
using Rehit.Cli.Planning;

namespace Rehit.Cli.Engine;

/// <summary>What became of a hit's outputs.</summary>
internal enum Placement
{
    WereInPlace,
    Restored,

    /// <summary>They are restored only if a job needs them.</summary>
    Deferred,

    /// <summary>A dry run has found that they could be restored.</summary>
    WouldBeRestored,
}

/// <summary>Makes the checkout show a hit: its outputs, and its logs if they are wanted.</summary>
/// <param name="store">Has the bytes.</param>
/// <param name="logs">Shows the logs.</param>
/// <param name="deferred">Null if every output is put in place.</param>
/// <param name="onlyLooks">Whether this is a dry run.</param>
/// <param name="stop">Ends the work.</param>
internal sealed class HitRestorer(JobStore store, JobLogs logs, DeferredOutputs? deferred, bool onlyLooks, CancellationToken stop)
{
    /// <summary>Says what is to be done with a hit, and changes nothing.</summary>
    public async ValueTask<Placement> PlanAsync(Job job, JobResult result, OutputFiles files) =>
        await files.AreInPlaceAsync(result.Outputs) ? Placement.WereInPlace
        : deferred?.CanWait(job, result.Outputs) == true ? Placement.Deferred
        : onlyLooks ? Placement.WouldBeRestored
        : Placement.Restored;

    public bool Writes(Placement placement) => !onlyLooks && placement != Placement.WereInPlace;

    /// <summary>Does that, or gives the reason if the result turns out to be unusable.</summary>
    public async ValueTask<MissReason?> TryPlaceAsync(Job job, JobResult result, OutputFiles files, Placement placement)
    {
        if (BracketedNames.FindMissing(job, result.Outputs) is { } missing)
        {
            return new($"stored without its output {missing}");
        }

        if (onlyLooks)
        {
            bool isUsable = placement != Placement.WouldBeRestored || await store.MayHaveBytesAsync(result.Outputs, stop);
            return isUsable ? null : MissReason.Unusable(CacheError.NotFound);
        }

        try
        {
            if (logs.ShowsHits)
            {
                await LogText.CheckAsync(store.Files, result, stop);
            }

            switch (placement)
            {
                case Placement.WereInPlace:
                    files.Keep(result.Outputs);
                    break;
                case Placement.Deferred:
                    await files.RemoveStaleAsync(result.Outputs);
                    break;
                default:
                    await files.RestoreAsync(result.Outputs);
                    break;
            }

            return null;
        }
        catch (CacheException e) when (e.Error is CacheError.NotFound or CacheError.Damaged or CacheError.InvalidInput)
        {
            return MissReason.Unusable(e.Error);
        }
    }

    /// <summary>Shows the logs of a hit that has been placed, and gives what later jobs are to see of it.</summary>
    public async ValueTask<JobOutputs> FinishAsync(
        Job job, JobResult result, OutputFiles files, Placement placement, AbsentOutputs absent)
    {
        var outputs = JobRecorder.OutputsOf(job, result.Outputs);
        if (placement is Placement.Deferred or Placement.WouldBeRestored)
        {
            absent.Add(outputs);
        }

        if (!onlyLooks)
        {
            if (placement == Placement.Deferred)
            {
                deferred!.Add(job, result.Outputs, files, outputs);
            }

            await logs.ReplayAsync(job, result, store.Files, stop);
        }

        return outputs;
    }
}
