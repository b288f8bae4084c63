using System.Collections.Concurrent;
using System.Text;
using Rehit.Cli.Keys;
using Rehit.Cli.Pipelines;
using Rehit.Cli.Planning;
using Rehit.Cli.Processes;

namespace Rehit.Cli.Engine;

/// <summary>Gives a view the slot that its process needs.</summary>
internal interface ISlotSource
{
    Task<T> WithSlotAsync<T>(Func<Task<T>> work);
}

/// <summary>A view must run, and reads outputs of hits that have not been restored.</summary>
internal sealed class OutputsNotInPlace(List<Job> makers) : Exception
{
    public List<Job> Makers => makers;
}

/// <summary>One view of one job, or of a whole step if there is no job.</summary>
internal sealed record ViewCall(StepPlan Step, Job? Job, ViewEntry Entry, string Name, Digest Key, Inputs Shared, Inputs? Own)
{
    public IEnumerable<Inputs> AllInputs => Own is null ? [Shared] : [Shared, Own];
}

/// <summary>Finds what a view prints: from this run, from the store, or by running it.</summary>
internal sealed class ViewRunner(JobStore store, ProcessRequests requests, RunPolicy policy, CancellationToken stop)
{
    // A view without files runs once in a run, and so does one that is forced.
    private readonly ConcurrentDictionary<Digest, Lazy<Task<Digest>>> _printedInThisRun = [];

    public async ValueTask<(Digest Printed, DateTimeOffset? FreshUntil)> PrintAsync(ViewCall view, ISlotSource slots)
    {
        bool hasFiles = view.Entry.Files.Count > 0;
        bool isForced = view.Job is null ? policy.IsForced(view.Step) : policy.IsForced(view.Job);
        if (_printedInThisRun.TryGetValue(view.Key, out var once))
        {
            return (await once.Value, ExpiryFromNow(view));
        }

        if (hasFiles && !isForced && await store.FindViewAsync(view.Step, view.Key, stop) is ({ } stored, var freshUntil))
        {
            return (stored, freshUntil);
        }

        RequireInputsInPlace(view);

        // Whoever starts a view holds a slot already, so nobody waits for a view that is itself waiting for a slot.
        var expiry = ExpiryFromNow(view);
        var printed = await slots.WithSlotAsync(() => hasFiles && !isForced
            ? RunThroughStoreAsync(view, force: false)
            : _printedInThisRun.GetOrAdd(view.Key, _ =>
                new(() => hasFiles ? RunThroughStoreAsync(view, force: true) : RunAsync(view, null))).Value);
        return (printed, expiry);
    }

    // Whether the store kept it, and since when, is not known here, so such a view vouches for no later run.
    private static DateTimeOffset? ExpiryFromNow(ViewCall view) => view.Step.Step.Ttl is null ? null : DateTimeOffset.UnixEpoch;

    private static void RequireInputsInPlace(ViewCall view)
    {
        List<Job> absent =
        [
            .. view.AllInputs.SelectMany(static inputs => inputs.Absent)
                .Where(pair => view.Entry.Files.Count > 0 || pair.Source?.Role == Role.Tool
                    || ReferenceEquals(pair.Source?.View, view.Entry))
                .Select(static pair => pair.Maker).Distinct(),
        ];
        if (absent.Count > 0)
        {
            throw new OutputsNotInPlace(absent);
        }
    }

    private Task<Digest> RunThroughStoreAsync(ViewCall view, bool force) => store.RunViewOnceAsync(
        view.Step, view.Job?.Name ?? view.Step.Name, view.Key, force, async call => new(await RunAsync(view, call)));

    private async Task<Digest> RunAsync(ViewCall view, CallContext? call)
    {
        string dir = view.Job?.Dir ?? view.Step.SharedDir!;
        var request = requests.For(view.Step, view.Job, dir) with
        {
            Script = view.Entry.Script.Value,
            Arguments = KeyParts.Arguments(view.Step, view.Shared, view.Own, dir, view.Entry),
        };
        foreach (var inputs in call is null ? [] : view.AllInputs)
        {
            await inputs.WatchAsync(store.Files);
        }

        using var result = await JobProcess.RunAsync(request, stop);
        stop.ThrowIfCancellationRequested();
        if (!result.Succeeded || result.Stdout.Fault is not null)
        {
            LogText.Show(null, null, result.Stderr);
            throw new JobFailure($"its view {view.Name}: {result.Stdout.Fault ?? result.Problem}");
        }

        if (call is not null)
        {
            await LimitAsync(call, view, result.Stdout);
        }

        using var printed = result.Stdout.OpenRead();
        return Streams.DigestOf(printed);
    }

    private async Task LimitAsync(CallContext call, ViewCall view, Capture stdout)
    {
        foreach (var inputs in view.AllInputs)
        {
            if (await inputs.FindChangeAsync(store.Files) is not null)
            {
                call.Limit(Reuse.None);
            }
        }

        bool[] namesRoot = [false];
        using var printed = stdout.OpenRead();
        Streams.Search(printed, [Encoding.UTF8.GetBytes(view.Step.Root)], namesRoot);
        if (namesRoot[0] && !view.Step.Step.Anywhere)
        {
            call.Require(store.ThisCheckout);
        }
    }
}
