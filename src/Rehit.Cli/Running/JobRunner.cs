using Rehit.Cli.Keys;
using Rehit.Cli.Planning;
using Rehit.Cli.Processes;
using Rehit.Cli.Teams;
using Rehit.Cli.Terminal;

namespace Rehit.Cli.Running;

/// <summary>Runs a job's script, as often as its retries allow, on cleared outputs. It knows nothing of the store.</summary>
internal sealed class JobRunner(Run run, StepPlan step, StepKeys keys, StepOutputs outputs, StepLock locks)
{
    private static readonly TimeSpan FirstPause = TimeSpan.FromSeconds(0.25), LongestPause = TimeSpan.FromSeconds(60);

    private int _hasWarned;

    // Output can be shown as it comes only if no other job's can mix with it.
    private bool IsLive => run.Options.Exec is not null || (run.Options.Logs != LogChoice.Failed && Term.Out.IsTerminal
        && Term.Err.IsTerminal && (run.Options.Jobs == 1 || (run.Selection.Steps.Count == 1 && step.Jobs!.Length == 1)));

    /// <summary>How a job, or a view of it, is started.</summary>
    public static ProcessRequest RequestFor(Run run, StepPlan step, Job? job, string dir)
    {
        var environment = Settings.EnvironmentOf(step, job);
        if (environment.MissingSecret is { } secret)
        {
            throw new JobFailure($"it must run, and its secret {secret} is not set");
        }

        return new(step.Command ?? step.Step.Shell, Path.GetFullPath(dir, step.Root), environment)
        {
            Timeout = step.Step.Timeout,
            Scratch = run.Checkout.Scratch,
        };
    }

    /// <summary>Gives the result of the try that succeeded, which the caller disposes.</summary>
    /// <exception cref="JobFailure">No try did.</exception>
    public async Task<ProcessResult> RunAsync(JobState state, Inputs own)
    {
        run.Stop.ThrowIfCancellationRequested();
        var request = await RequestAsync(state.Job, own);
        run.Observer.JobStarted(state.Job, state.Why!.Text);
        for (int attempt = 0; ; attempt++)
        {
            await outputs.PrepareAsync(state);
            var result =
                await (run.Options.Audit?.RunAsync(state.Job, request, run.Stop) ?? JobProcess.RunAsync(request, run.Stop));
            run.Tools.Forget();
            if (request.Launch is not null)
            {
                Launching.LookAfresh(state.Job);
            }

            string? fault = result.Succeeded ? outputs.FindFault(state.Job) : result.Problem;
            if (!request.Live && (fault is not null || run.Options.Logs != LogChoice.Failed))
            {
                Logs.Show(state.Job.Name, result.Stdout, result.Stderr);
            }

            if (fault is null)
            {
                if (result.Warning is { } warning)
                {
                    Term.Warn(step.Command is null ? $"{state.Job.Name}: {warning}" : warning);
                }

                return result;
            }

            using (result)
            {
                state.LogTail = Logs.Tail(result);
                await outputs.NoteWhatIsLeftAsync(state);
                if (attempt >= step.Step.Retries || run.IsStopping || result.Ending is not (Ending.Exited or Ending.TimedOut))
                {
                    throw new JobFailure(fault, result.Succeeded ? null : result.ExitCode)
                    {
                        SpeaksForItself = !result.Succeeded
                            && result.Ending is Ending.Exited or Ending.ReaderGone or Ending.Interrupted,
                    };
                }
            }

            Term.Note($"{state.Job.Name} failed: {fault}; trying again ({attempt + 1} of {step.Step.Retries})");
            await Task.Delay(attempt < 8 ? FirstPause * (1 << attempt) : LongestPause, run.Stop)
                .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }

    private async ValueTask<ProcessRequest> RequestAsync(Job job, Inputs own)
    {
        var arguments = KeyParts.Arguments(step, keys.Inputs, own, job.Dir, null);
        var request = RequestFor(run, step, job, job.Dir) with
        {
            Script = step.Command is null ? step.Step.Run.Value : null,
            Arguments = step.Command is null ? arguments : [],
            Stdin = run.Options.Exec?.Stdin,
            Live = IsLive,
            Lock = locks.Held,
            Outputs = job.Outputs,
            Launch = run.Options.CommandOf(step),
        };
        RefuseClimbingOutOfLink(job, arguments.Concat(job.Out.Select(glob => RootPaths.From(step.Root, job.Dir, glob.Text))));
        if (Interlocked.Exchange(ref _hasWarned, 1) == 0)
        {
            Mentions.Warn(job, request.Environment, keys.Inputs, own);
        }

        await keys.Inputs.WatchAsync(run.Files);
        await own.WatchAsync(run.Files);
        return request;
    }

    // From a folder behind a link, '..' leads somewhere else than it seems to, so the job would read files that were not keyed.
    private void RefuseClimbingOutOfLink(Job job, IEnumerable<string> paths)
    {
        int most = job.Dir == "." ? 0 : paths.Where(RootPaths.IsOutside)
            .Select(static path => path.Split('/').TakeWhile(static name => name == "..").Count()).DefaultIfEmpty().Max();
        for (string? folder = job.Dir; most-- > 0 && folder is { Length: > 0 }; folder = Path.GetDirectoryName(folder))
        {
            if (new FileInfo(Path.Combine(step.Root, folder)).LinkTarget is not null)
            {
                throw new JobFailure($"{folder} is a link, so '..' from it is not the folder above; give 'dir' the real path");
            }
        }
    }
}
