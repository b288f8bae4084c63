using Rehit.Cli.Checkouts;
using Rehit.Cli.Commands;
using Rehit.Cli.Pipelines;
using Rehit.Cli.Planning;
using Rehit.Cli.Running;
using Rehit.Cli.Terminal;

namespace Rehit.Cli.Teams;

/// <summary>The remotes that one command reads, and the one that it pushes to.</summary>
internal sealed class Remotes : IDisposable
{
    /// <summary>How many jobs of a step are looked up or downloaded at once. They wait for the network, not for a core.</summary>
    public const int AtOnce = 32;

    private readonly List<Tier> _all;
    private readonly Tier? _pushTo;
    private int _hasWarned;

    private Remotes(List<Tier> all, Tier? pushTo) => (_all, _pushTo) = (all, pushTo);

    public bool Pushes => _pushTo is not null;

    /// <summary>Options go before variables, and those before the pipeline file. Null if none of them names a remote.</summary>
    /// <param name="call">The command line.</param>
    /// <param name="pipeline">Null for a command that has none.</param>
    /// <param name="readOnly">Whether the place to push to is only read.</param>
    public static Remotes? Of(Invocation call, Pipeline? pipeline, bool readOnly)
    {
        var all = Named(call, TeamOptions.Remote, "REHIT_REMOTE");
        foreach (var remote in all.Count == 0 && pipeline is not null ? pipeline.Remotes : [])
        {
            all.Add(RemoteAddress.Parse(remote.Value, pipeline!.Root, $"{remote.At}: 'remote'"));
        }

        var pushTo = Named(call, TeamOptions.Push, "REHIT_PUSH") is [.., var last] ? last : null;
        all.AddRange(pushTo is null ? [] : [pushTo]);
        return all.Count == 0 ? null
            : all.Exists(tier => tier.Name == call.Store.Path)
                ? throw new UserException(
                    $"{call.Store.Path} is the store, so it cannot be a remote; give that a folder of its own")
            : new(all, readOnly ? null : pushTo);
    }

    public void AddTo(CacheOptions options)
    {
        _all.ForEach(options.ReadFrom.Add);
        options.PushTo = _pushTo;
    }

    /// <summary>
    /// Makes a lookup refuse, before anything of it is kept, a result that names a path outside the job's outputs.
    /// </summary>
    public Request<JobResult> Guard(Request<JobResult> request, Job job) => request with
    {
        Reject = (result, _) => new(result.Outputs.Entries.FirstOrDefault(entry => !IsOutput(job, entry)) is { } stray
            ? Refuse(job, stray.Path)
            : null),
    };

    public void Dispose() => _all.ForEach(static tier => (tier as IDisposable)?.Dispose());

    private static bool IsOutput(Job job, TreeEntry entry) =>
        job.Out.Length > 0 && RootPaths.IsPlain(entry.Path)
        && job.Outputs.Contains(Repositories.ClaimedAs(RootPaths.Shown(entry)));

    private static List<Tier> Named(Invocation call, Option option, string variable)
    {
        var (texts, source) = (call.Values(option), option.Name);
        if (texts.Count == 0 && Environment.GetEnvironmentVariable(variable) is { Length: > 0 } text)
        {
            (texts, source) = ([text], variable);
        }

        return texts.ConvertAll(address => RemoteAddress.Parse(address, Directory.GetCurrentDirectory(), source));
    }

    private string Refuse(Job job, string path)
    {
        if (Interlocked.Exchange(ref _hasWarned, 1) == 0)
        {
            Term.Warn($"the remote {string.Join(" or ", _all.Select(static tier => tier.Name).Distinct())} has a result for "
                + $"{job.Name} that names '{Term.Safe(path)}', which is not among its outputs; all such results are ignored");
        }

        return "its result in a remote names a path outside its outputs";
    }
}
