using Rehit.Cli.Checkouts;
using Rehit.Cli.Keys;
using Rehit.Cli.Planning;

namespace Rehit.Cli.Running;

/// <summary>The files that a step last left and that no job now makes.</summary>
internal sealed class Leftovers(Run run, StepMemory memory, Dictionary<string, Part> stale, List<string> goneJobs)
{
    public IEnumerable<string> Paths => stale.Keys;

    /// <summary>Tells, without decoding a job's memory, that it still claims what it claimed.</summary>
    public static Digest PatternsOf(Job job)
    {
        var writer = ByteWriter.Rent();
        foreach (var glob in job.Out)
        {
            writer.Write(glob.Text);
        }

        writer.Write("");
        foreach (var glob in job.Step.OutExclusions.Length == 0 ? [] : job.OutExclusions)
        {
            writer.Write(glob.Text);
        }

        return writer.DigestAndReturn();
    }

    /// <summary>Gives null if every job that the step had is still there, with the same patterns.</summary>
    public static Leftovers? Find(Run run, StepPlan step, StepMemory memory)
    {
        List<(string Label, Job? Job)> suspects = [];
        int present = 0;
        foreach (var job in step.Jobs!)
        {
            if (memory.Glance(job.Label ?? "") is { } last)
            {
                present++;
                if (last.Patterns != PatternsOf(job))
                {
                    suspects.Add((job.Label ?? "", job));
                }
            }
        }

        if (present < memory.Labels.Count)
        {
            suspects.AddRange(memory.Labels.Except(step.Jobs.Select(static job => job.Label ?? ""))
                .Select(static label => (label, (Job?)null)));
        }

        return suspects.Count == 0 ? null : new(
            run, memory, Stale(run, step, memory, suspects),
                [.. suspects.Where(static job => job.Job is null).Select(static job => job.Label)]);
    }

    public async Task RemoveAsync(StepLock locks)
    {
        if (stale.Count > 0)
        {
            await locks.BeginWritingAsync();
            FileSet files = new(run.Plan.Root, stale.Keys.Select(FileSet.Escape))
            {
                Shortcut = "",
                IncludeGit = run.Checkout.Repositories.IsOurs,
            };
            var found = await run.Files.ScanAsync(files, run.Stop);
            foreach (var entry in found.Entries.Where(entry => stale.ContainsKey(entry.Path)))
            {
                Remove(entry, stale[entry.Path]);
            }
        }

        goneJobs.ForEach(memory.Remove);
    }

    private static Dictionary<string, Part> Stale(
        Run run, StepPlan step, StepMemory memory, List<(string Label, Job? Job)> suspects)
    {
        Dictionary<string, Part> stale = [];
        foreach (var (label, job) in suspects)
        {
            var excluded = Glob.SetOf(step.Root, job?.OutExclusions ?? step.SharedOutExclusions, []);
            foreach (var file in (memory[label]?.Left ?? Parts.None).All.ToArray()
                .Where(static file => RootPaths.IsPlain(file.Name)))
            {
                run.Checkout.Adopt(file);
                if (!excluded.Contains(file.Name) && run.Plan.ClaimsOn(Repositories.ClaimedAs(file.Name)).Count == 0)
                {
                    stale[file.Name] = file;
                }
            }
        }

        return stale;
    }

    private void Remove(TreeEntry entry, Part left)
    {
        string? folder = entry.Path;
        if (entry.Content is not null || entry.LinkTarget is not null)
        {
            folder = Path.GetDirectoryName(entry.Path);
            MakeParentWritable(entry.Path);
            if (StepOutputs.PartOf(entry) == left)
            {
                File.Delete(Path.Join(run.Plan.Root, entry.Path));
            }
            else if (!run.Plan.IsNamedInput(entry.Path))
            {
                // One that was edited, and that a step now names as an input, has become the user's source file.
                run.Checkout.Displaced.Take(entry);
            }
        }

        // A folder that a job may be about to write in, or run in, stays even if it is empty.
        for (; folder is { Length: > 0 } && !run.Plan.IsNearOutputs(folder) && !IsAFolderOfAStep(run.Plan, folder);
            folder = Path.GetDirectoryName(folder))
        {
            DirectoryInfo info = new(Path.Join(run.Plan.Root, folder));
            if (!info.Exists || info.LinkTarget is not null || info.EnumerateFileSystemInfos().Any())
            {
                break;
            }

            MakeParentWritable(folder);
            info.Delete();
        }
    }

    // Some tools, such as Go, leave their folders read-only.
    private void MakeParentWritable(string path)
    {
        if (Path.GetDirectoryName(path) is { Length: > 0 } parent
            && new DirectoryInfo(Path.Join(run.Plan.Root, parent)) is { Exists: true } folder
            && !folder.UnixFileMode.HasFlag(UnixFileMode.UserWrite))
        {
            folder.UnixFileMode |= UnixFileMode.UserWrite;
        }
    }

    private static bool IsAFolderOfAStep(Plan plan, string folder) => plan.Steps.Any(step => step.SharedDir == folder);
}
