using System.Collections.Concurrent;
using System.Collections.Immutable;
using System.Runtime.InteropServices;
using Rehit.Cli.Checkouts;
using Rehit.Cli.Keys;
using Rehit.Cli.Planning;

namespace Rehit.Cli.Running;

/// <summary>
/// The outputs of one step's jobs in the checkout. Whatever stands in their way and is not rehit's is displaced, not
/// lost.
/// </summary>
internal sealed class StepOutputs
{
    public static readonly Tree Nothing = new();

    private readonly Run _run;
    private readonly StepPlan _step;
    private readonly StepMemory _memory;
    private readonly Lazy<Task<ImmutableArray<TreeEntry>?>>? _all;
    private readonly ConcurrentDictionary<Job, SurvivingFolders> _survivors = [];

    public StepOutputs(Run run, StepPlan step, IReadOnlyList<Job> jobs, StepMemory memory)
    {
        (_run, _step, _memory) = (run, step, memory);

        // One job's exclusion could hide another's files from a scan of both.
        if (jobs.Count > 1 && jobs.Count == step.Jobs!.Length && step.OutExclusions.Length == 0)
        {
            FileSet All() => new(step.Root, jobs.SelectMany(static job => job.Out).Select(static glob => glob.Text))
            {
                Shortcut = $"{run.Plan.Pipeline.File} {step.Name} outputs",
                IncludeGit = run.Checkout.Repositories.IsOurs,
            };

            // The tree would keep the parsed globs of every job alive.
            _all = new(async () => (await TryScanAsync(All()))?.Entries);
        }
    }

    public static Parts Listing(Tree tree, HashSet<Part>? less)
    {
        List<Part> parts = new(tree.Entries.Length);
        foreach (var entry in tree.Entries)
        {
            if (PartOf(entry) is var part && less?.Contains(part) != true)
            {
                parts.Add(part);
            }
        }

        return Parts.Of(parts);
    }

    /// <summary>Whether it is a fault of some file in the checkout, such as one that cannot be read or named.</summary>
    public static bool IsFileFault(Exception e) =>
        e is IOException or UnauthorizedAccessException or CacheException { Error: CacheError.InvalidInput };

    public static Part PartOf(TreeEntry entry) => new(PartKind.File, entry.Path, Part.DigestOf(entry));

    public FileSet SetOf(Job job, bool hasJustRun = false) => new(_step.Root, job.Outputs.Globs)
    {
        Shortcut = _all is null ? null : "",
        Reread = hasJustRun,
        IncludeGit = hasJustRun ? _run.Checkout.Repositories.Adopt : _run.Checkout.Repositories.NoteOwner,
    };

    /// <summary>Whether the job's outputs, when the step began, were just this tree.</summary>
    public async ValueTask<bool> AreRightAsync(Job job, Tree tree)
    {
        if (job.Out.Length == 0)
        {
            return tree.Equals(Nothing);
        }

        try
        {
            return _all is not null && await _all.Value is { } all && Holds(all, job, tree)
                ? tree.IsKeptPrivateIn(_step.Root)
                : await _run.Files.IsInPlaceAsync(tree, SetOf(job), _run.Stop);
        }
        catch (Exception e) when (IsFileFault(e))
        {
            return false;
        }
    }

    private bool Holds(ImmutableArray<TreeEntry> all, Job job, Tree tree)
    {
        List<TreeEntry> found = new(tree.Entries.Length);
        foreach (var glob in job.Out)
        {
            glob.Select(_step.Root, all.AsSpan(), found);
        }

        return job.Out.Length > 1
            ? tree.Equals(new Tree(found.Distinct()))
            : CollectionsMarshal.AsSpan(found).SequenceEqual(tree.Entries.AsSpan());
    }

    /// <summary>Notes what the job has now left.</summary>
    public void Leave(JobState job, Tree tree) => job.Left = Listing(tree, job.Foreign);

    /// <summary>
    /// With <c>clean: false</c> a user's files may lie among the outputs, and must never come to count as rehit's.
    /// </summary>
    public void NoteForeign(JobState job, Tree present)
    {
        if (!_step.Step.Clean && job.Foreign is null)
        {
            var isOurs = IsOurs(job);
            job.Foreign = [.. present.Entries.Select(PartOf).Where(part => !isOurs(part))];
        }
    }

    /// <exception cref="CacheException">The stored files are missing or damaged, or lie outside the job's outputs.</exception>
    public async ValueTask RestoreAsync(JobState job, Tree tree)
    {
        await NoteForeignAsync(job);
        try
        {
            await _run.Files.RestoreAsync(tree, SetOf(job.Job), Displacer(job), _run.Stop);
        }
        catch (Exception e) when (e is not CacheException { Error: CacheError.InvalidInput or CacheError.NotFound })
        {
            Array.ForEach(Listing(tree, job.Foreign).All.ToArray(), _run.Checkout.Adopt);
            throw;
        }
        finally
        {
            _run.Checkout.Repositories.AdoptAllOf(tree);
        }

        MakeFolders(job.Job);
        Leave(job, tree);
    }

    /// <summary>
    /// Removes what is not as in the tree, and writes nothing. What is restored of it later counts as left by the job.
    /// </summary>
    public async ValueTask RemoveStaleAsync(JobState job, Tree tree)
    {
        await NoteForeignAsync(job);
        var present = await TryScanAsync(SetOf(job.Job));
        Tree right = new(present?.Entries.Where(entry => entry.Equals(tree.Find(entry.Path))) ?? []);
        if (!right.Equals(present))
        {
            await _run.Files.RestoreAsync(right, SetOf(job.Job), Displacer(job), _run.Stop);
        }

        Leave(job, tree);
    }

    /// <summary>Removes old outputs and makes the folders that new ones go in.</summary>
    public async ValueTask PrepareAsync(JobState job)
    {
        await NoteForeignAsync(job);
        if (_step.Step.Clean && job.Job.Out.Length > 0)
        {
            await _run.Files.RestoreAsync(Nothing, SetOf(job.Job), Displacer(job), _run.Stop);
            job.Left = Parts.None;
        }

        MakeFolders(job.Job);
        if ((_step.OutExclusions.Length > 0 || _run.Checkout.Repositories.HasOthers) && job.Job.Out.Length > 0
            && await TryScanAsync(SetOf(job.Job)) is { } left)
        {
            _survivors.TryAdd(job.Job, new(job.Job, left));
        }
    }

    /// <summary>What is wrong with the outputs of a job that exited with 0, if anything.</summary>
    public string? FindFault(Job job)
    {
        foreach (var glob in job.Out)
        {
            if (glob.Literal is not { } path || !job.Outputs.Contains(glob.IsFolder ? path + "/" : path))
            {
                continue;
            }

            string full = Path.Join(_step.Root, path);
            if (!Path.Exists(full))
            {
                return $"it did not make its output {path}";
            }

            bool isNamedAsFile = !glob.IsFolder && Path.GetFileName(path.AsSpan()).LastIndexOf('.') > 0;
            if (isNamedAsFile == Directory.Exists(full) && (isNamedAsFile || glob.IsFolder)
                && new FileInfo(full).LinkTarget is null)
            {
                return isNamedAsFile
                    ? $"its output {path} is a folder; write it as {path}/ in 'out'"
                    : $"its output {path}/ is not a folder";
            }
        }

        return null;
    }

    /// <summary>Lists what a job has just made.</summary>
    public async ValueTask<Tree> ScanAsync(Job job) =>
        job.Out.Length == 0 ? Nothing : WithoutSurvivors(job, await _run.Files.ScanAsync(SetOf(job, hasJustRun: true)));

    public async ValueTask<Tree> StoreAsync(Job job) =>
        job.Out.Length == 0 ? Nothing : WithoutSurvivors(job, await _run.Files.StoreAsync(SetOf(job, hasJustRun: true)));

    /// <summary>What a failed job left is its own too, and so need not be displaced next time.</summary>
    public async ValueTask NoteWhatIsLeftAsync(JobState job)
    {
        if (job.Job.Out.Length > 0 && await TryScanAsync(SetOf(job.Job, hasJustRun: true), CancellationToken.None) is { } tree)
        {
            Leave(job, tree);
        }
    }

    private Tree WithoutSurvivors(Job job, Tree tree) => _survivors.GetValueOrDefault(job)?.RemoveFrom(tree) ?? tree;

    private async ValueTask NoteForeignAsync(JobState job)
    {
        if (!_step.Step.Clean && job.Foreign is null)
        {
            NoteForeign(job, await _run.Files.ScanAsync(SetOf(job.Job)));
        }
    }

    private Func<Part, bool> IsOurs(JobState job)
    {
        var left = job.Left ?? _memory[job.Label]?.Left;
        return part => left?.Find(PartKind.File, part.Name) == part || _run.Checkout.WasLeft(part);
    }

    private Action<TreeEntry> Displacer(JobState job)
    {
        Func<Part, bool>? isOurs = null;
        return entry =>
        {
            if (!(isOurs ??= IsOurs(job))(PartOf(entry)))
            {
                _run.Checkout.Displaced.Take(entry);
            }
        };
    }

    public void MakeFolders(Job job)
    {
        foreach (var glob in job.Out)
        {
            string folder = glob is { IsFolder: true, Literal: { } whole } ? whole : FileSet.FixedPrefix(glob.Text);
            try
            {
                Directory.CreateDirectory(Path.Join(_step.Root, folder));
            }
            catch (IOException) when (File.Exists(Path.Join(_step.Root, folder.TrimEnd('/'))))
            {
                throw new JobFailure($"{folder.TrimEnd('/')} must be a folder for its output {glob}; move that file away");
            }
        }
    }

    // What cannot be listed is taken to be wrong, and restoring then deals with it file by file.
    private async Task<Tree?> TryScanAsync(FileSet set, CancellationToken? stop = null)
    {
        try
        {
            return await _run.Files.ScanAsync(set, stop ?? _run.Stop);
        }
        catch (Exception e) when (IsFileFault(e))
        {
            return null;
        }
    }
}
