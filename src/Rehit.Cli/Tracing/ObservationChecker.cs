using System.Collections.Concurrent;
using Rehit.Cli.Platform;
using Rehit.Cli.Processes;

namespace Rehit.Cli.Tracing;

/// <summary>
/// Answers the questions of observations as things are now. What jobs have in common is looked at once, and again only when
/// something may have changed. It is safe to use from several threads.
/// </summary>
/// <param name="digestOf">Stands for the bytes of a regular file that has this status.</param>
/// <param name="generation">Rises whenever a job or a restore has written.</param>
internal sealed class ObservationChecker(Func<string, PathStatus, Digest> digestOf, Func<int>? generation = null)
{
    private readonly Listings _listings = new();
    private volatile Memory _memory = new(0);

    /// <summary>Makes the next check look at everything again.</summary>
    public void Forget() => _memory = new(_memory.Generation);

    /// <summary>Where PATH leads for a program. A trace of the root does not tell one place outside it from another.</summary>
    public static State StateOfProgram(TracedJob job, string name)
    {
        if (Programs.Find(name, job.SearchPath, job.Directory) is not { } found)
        {
            return State.Absent;
        }

        string path = Path.Join(Host.RealPath(Path.GetDirectoryName(found)!), name);
        return State.Of(Form.Executable, job.Area.IsWholeMachine || job.Area.IsInRoot(path) ? job.Area.NameOf(path) : "");
    }

    /// <summary>Both lists with their present answers. A list none of whose answers has changed is given back itself.</summary>
    public (Observations Common, Observations Own) Check(TracedJob job, Observations common, Observations own)
    {
        int now = generation?.Invoke() ?? 0;
        var memory = _memory is var known && known.Generation == now ? known : _memory = new(now);
        var shared = memory.Lists.GetOrAdd(common, _ => new(() => Share(job, common, memory))).Value;
        var marks = own.Marks.Length == 0 ? shared.Marks : new(common.Marks.Concat(own.Marks));
        var personal = shared.Personal.Answered(observation => Answer(job, observation, marks, memory));
        return (
            personal == shared.Personal ? shared.Now : shared.Now.Answered(each => personal.AnswerTo(each) ?? each.State),
            own.Answered(observation => Answer(job, observation, marks, memory)));
    }

    public Observed Check(TracedJob job, Observed before)
    {
        var (common, own) = Check(job, before.Common, before.Own);
        return new(common, own, before.Gap);
    }

    public Observations Check(TracedJob job, Observations all) => Check(job, Observations.None, all).Own;

    // Listings, PATH and outputs may look different to each job, so they are answered again for each.
    private Shared Share(TracedJob job, Observations common, Memory memory)
    {
        Marks marks = new(common.Marks);
        var now = common.Answered(observation => Answer(job, observation, marks, memory));
        return new(now, marks, now.Where(observation => observation.Question switch
        {
            Question.Content or Question.Kind =>
                job.MakerOf(observation.Path, observation.State.Form == Form.Folder) != Maker.Nobody,
            _ => observation.IsListing || observation.Question == Question.Program,
        }));
    }

    private State Answer(TracedJob job, Observation observation, Marks marks, Memory memory)
    {
        var (question, name, before) = observation;
        switch (question)
        {
            case Question.Program:
                bool isRelative =
                    job.SearchPath is not ['/', .., not ':'] || job.SearchPath.Count(':') != job.SearchPath.AsSpan().Count(":/");
                return memory.Programs.GetOrAdd(
                    (name, job.Area, job.SearchPath, isRelative ? job.Directory : ""), _ => StateOfProgram(job, name));
            case Question.Twin:
                string twin = job.Area.PathOf(name[..name.IndexOf('\0')]), original = name[(name.IndexOf('\0') + 1)..];
                bool agrees = twin == original || OnDisk(Question.Content, twin) is var other
                    && (other.Form == Form.Absent || other == OnDisk(Question.Content, original));
                return State.Of(agrees ? Form.Absent : Form.File);
            case Question.Names or Question.ImportableNames:
                return List(job, observation, marks, memory);
            default:
                return job.MakerOf(name, before.Form == Form.Folder) == Maker.Needed
                    ? InResult(question, job.Files.Made(name))
                    : OnDisk(question, job.Area.PathOf(name));
        }
    }

    private State List(TracedJob job, Observation listing, Marks marks, Memory memory)
    {
        string folder = job.Area.PathOf(listing.Path);
        bool madeNothing = marks.MadeFiles.Count + marks.MadeFolders.Count == 0;
        string[]? visible = madeNothing ? memory.Folders.GetOrAdd((job.Area, folder), _ => Visible()) : Visible();
        return visible is null ? State.Of(Form.Denied) : Listings.StateOf(job, listing, visible, marks);

        string[]? Visible() => Folders.List(folder) is { } names ? _listings.Visible(job, folder, names, marks) : null;
    }

    public State OnDisk(Question question, string path) => PathStatus.Of(path) switch
    {
        { Form: Form.Link } => State.Of(Form.Link, Folders.ReadLink(path) ?? ""),
        { IsFile: true } file when question == Question.Content => State.OfFile(file.Form, digestOf(path, file)),
        var other => State.Of(other.Form),
    };

    private static State InResult(Question question, TreeEntry? entry) => entry switch
    {
        null => State.Absent,
        { LinkTarget: { } text } => State.Of(Form.Link, text),
        { Content: null } => State.Of(Form.Folder),
        _ when question == Question.Kind => State.Of(entry.Executable ? Form.Executable : Form.File),
        _ => State.OfFile(entry.Executable ? Form.Executable : Form.File, entry.Content.Digest),
    };

    private sealed record Shared(Observations Now, Marks Marks, Observations Personal);

    private sealed class Memory(int generation)
    {
        public int Generation => generation;

        public ConcurrentDictionary<Observations, Lazy<Shared>> Lists { get; } = [];

        public ConcurrentDictionary<(TraceArea, string), string[]?> Folders { get; } = [];

        public ConcurrentDictionary<(string Name, TraceArea, string? SearchPath, string Directory), State> Programs { get; } = [];
    }
}
