using System.Diagnostics;
using Rehit.Cli.Checkouts;
using Rehit.Cli.Engine;
using Rehit.Cli.Keys;
using Rehit.Cli.Pipelines;
using Rehit.Cli.Planning;
using Rehit.Cli.Processes;
using Rehit.Cli.Reports;
using Rehit.Cli.Terminal;
using Rehit.Cli.Words;
using Rehit.Cli.Yaml;

namespace Rehit.Cli.Commands;

/// <summary>Runs one command as a pipeline of one step, whose root is the current folder.</summary>
internal static class ExecCommand
{
    private static readonly Option
        In = new("--in", "A file, folder, glob or !exclusion that it reads") { Value = "PATH", Repeatable = true },
        Out = new("--out", "A file, folder, glob or !exclusion that it makes") { Value = "PATH", Repeatable = true },
        Env = new("--env", "A variable to key, as NAME or NAME=VALUE") { Value = "NAME", Repeatable = true },
        Secret = new("--secret", "A variable to mask, and not to key") { Value = "NAME", Repeatable = true },
        Tool = new("--tool", "A further program or script to key") { Value = "PROGRAM", Repeatable = true },
        Ttl = new("--ttl", "How long the result stays fresh") { Value = "DURATION" },
        Timeout = new("--timeout", "End it after this long, and exit with 124") { Value = "DURATION" },
        Stdin = new("--stdin", "Key standard input, and pass it on"),
        Trace = new("--trace", "Key all that it is seen to read; with no --out, keep what it leaves here"),
        Untraced = new("--untraced", "A file, folder or glob to leave out of the trace") { Value = "PATH", Repeatable = true },
        Audit = new("--audit", "Trace it, and fail if it uses a file here that is not declared"),
        Force = new("--force", "Run it, and supersede its result"),
        Frozen = new("--frozen", "Never run it; exit with 125 on a miss"),
        Anywhere = new("--anywhere", "Leave the current folder's path out of the key"),
        Verbose = new("--verbose", "Say why it ran or hit") { Short = 'v' };

    public static Command Definition { get; } = new("exec", "Cache one command, with no pipeline file", RunAsync)
    {
        Arguments = "-- PROGRAM [ARG...]",
        Options =
        [
            In, Out, Env, Secret, Tool, Ttl, Timeout, Stdin, Trace, Untraced, Audit, Force, Frozen, Anywhere, Verbose,
            ReportFile.Option,
            TeamOptions.Remote, TeamOptions.Push,
        ],
        Examples =
        [
            ("rehit exec --in talk.mp4 --out talk.webm -- ffmpeg -i talk.mp4 talk.webm", "Convert once, restore after that"),
            ("rehit exec --trace -- gcc -c a.c -o a.o", "Find its inputs and outputs by tracing it"),
            ("rehit exec --ttl 10m -- kubectl get pods", "Ask at most every ten minutes"),
            ("git diff | rehit exec --stdin -- llm 'review this'", "Pay once for each diff"),
        ],
        ErrorCode = ExitCodes.ExecError,
    };

    private static async Task<int> RunAsync(Invocation call)
    {
        if (call.Has(Frozen) && Array.Find([Force, Audit], call.Has) is { } other)
        {
            throw new UserException($"{other.Name} and --frozen contradict each other; give one of them");
        }

        if (call.Has(Untraced) && !call.Has(Trace))
        {
            throw new UserException("--untraced leaves something out of a trace; add --trace");
        }

        long began = Stopwatch.GetTimestamp();
        var report = ReportFile.Of(call);
        Pipeline pipeline = new(Path.Join(Directory.GetCurrentDirectory(), PipelineFile.Name), [StepOf(call)], []);
        using var stdin = call.Has(Stdin) ? Capture.Of(Term.In, Path.GetTempPath()) : null;
        if (stdin?.Fault is { } fault)
        {
            throw new UserException($"cannot keep standard input: {fault}");
        }

        // The command that makes some outputs is the same job whatever its arguments become.
        var identity = call.Has(Out)
            ? Part.Of(PartKind.Setting, "", [.. call.Values(Out)])
            : Part.Of(PartKind.Arguments, "", [.. call.Arguments]);
        using var piped = stdin?.OpenRead();
        DirectCommand command =
            new(call.Arguments, $"\nexec {identity.Kind} {identity.Digest}", piped is null ? null : Streams.DigestOf(piped));
        await using var store = TeamOptions.StoreOf(call, pipeline: null);
        using var notes = call.Has(Verbose) ? TransferMeter.Narrate(store) : null;
        RunOptions options = new()
        {
            Force = call.Has(Force),
            Frozen = call.Has(Frozen),
            Audit = call.Has(Audit),
            Logs = LogChoice.Bare,
            Stdin = stdin,
            IsRemembered = new[] { In, Out, Env, Tool, Verbose, ReportFile.Option }.Any(call.Has),
        };
        var outcome = await Run.ExecuteAsync(
            pipeline, new(call.Store.Path) { Command = command }, options, store, new Voice(call.Has(Verbose), stdin is not null),
            began);
        await store.FinishAsync();
        report?.Write(outcome.Record);
        return outcome.FirstFailure switch
        {
            JobFailure { SpeaksForItself: true, ExitCode: { } code } => code,
            JobFailure { ExitCode: { } code } failure => Say(failure.Message, code),
            { } failure => Say(failure.Message, ExitCodes.ExecError),
            _ when outcome.ExitCode == ExitCodes.FrozenMiss =>
                Say($"no result is stored, and --frozen runs nothing: {outcome.Record.Jobs[0].Reason}", ExitCodes.ExecError),
            _ => outcome.Audit?.Report(complete: true) == false ? ExitCodes.ExecError : ExitCodes.Success,
        };
    }

    private static int Say(string problem, int code)
    {
        Term.Error(problem);
        return code;
    }

    private static Step StepOf(Invocation call) => new("exec", default, new("", default))
    {
        In = Paths(call, In),
        Out = Paths(call, Out),
        Env = [.. SteeringVariablesOf(call).Concat(call.Values(Env)).Select(static text => text.Split('=', 2)).Reverse()
            .DistinctBy(static pair => pair[0])
            .Select(Variable)],
        Secrets = call.Values(Secret).ConvertAll(static name => new Text(Name(Secret, name), default)),
        Tools = call.Values(Tool).ConvertAll(static tool => new Text(Filled(Tool, tool), default)),
        Ttl = call.Duration(Ttl),
        Timeout = call.Duration(Timeout),
        Anywhere = call.Has(Anywhere),
        Trace = call.Has(Trace) ? new(IsWholeMachine: true, Paths(call, Untraced)) : null,
        Written = new YamlList(default, [.. new[] { In, Out, Env, Secret, Tool, Ttl, Anywhere, Trace, Untraced }.Select(
            option => AsYaml(call.Values(option))), AsYaml(call.Arguments)]),
    };

    private static IEnumerable<string> SteeringVariablesOf(Invocation call) => !call.Has(Trace)
        ? []
        : SteeringVariables.Names.Except(call.Values(Secret))
            .Where(static name => Environment.GetEnvironmentVariable(name) is not null);

    private static YamlNode AsYaml(IEnumerable<string> words) =>
        new YamlList(default, [.. words.Select(static word => new YamlScalar(default, word, plain: false))]);

    // The program inherits rehit's environment, so a value is given by setting it there.
    private static EnvEntry Variable(string[] pair)
    {
        string name = Name(Env, pair[0]);
        if (pair is [_, var value])
        {
            Platform.Host.SetVariable(name, value);
        }

        return new(name, pair.ElementAtOrDefault(1), default);
    }

    private static List<PathEntry> Paths(Invocation call, Option option) => call.Values(option).ConvertAll(text =>
        new PathEntry(Template.Literal(Filled(option, text.StartsWith('!') ? text[1..] : text)), text.StartsWith('!')));

    private static string Filled(Option option, string text) =>
        text.Length > 0 ? text : throw new UserException($"{option.Name} is empty");

    private static string Name(Option option, string name) =>
        ShellWords.IsName(name) ? name : throw new UserException($"{option.Name} takes the name of a variable, such as API_KEY");

    private sealed class Voice(bool verbose, bool hasStdin) : IRunObserver
    {
        public void JobStarted(Job job, string reason)
        {
            if (verbose)
            {
                Term.Note($"running: {reason}");
            }

            if (!hasStdin && Term.InputIsPipeOrFile)
            {
                Term.Warn("standard input is not passed to the command; add --stdin to key it and pass it on");
            }
        }

        public void JobEnded(JobRecord job)
        {
            if (verbose && job.Outcome == JobOutcome.Hit)
            {
                Term.Note($"cached: {job.Reason} (saved {Durations.Format(job.Saved)})");
            }
        }
    }
}
