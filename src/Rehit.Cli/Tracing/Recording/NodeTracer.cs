using System.Runtime.InteropServices;
using Rehit.Cli.Platform;
using Rehit.Cli.Processes;

namespace Rehit.Cli.Tracing.Recording;

/// <summary>The hidden command that traces a launched job on its node. It opens no store, and adds nothing to the log.</summary>
internal static class NodeTracer
{
    public const string Command = "__trace";

    /// <param name="file">Holds the area to trace, and is given the trace in its place.</param>
    /// <param name="words">The job's command, which gets this process's descriptors, environment and process group.</param>
    public static int Run(string file, string[] words)
    {
        JobTracer tracer = new(TraceFile.ReadArea(file), new(store: null));
        string here = Directory.GetCurrentDirectory();
        string program = Programs.Find(words[0], Environment.GetEnvironmentVariable("PATH"), here) ?? words[0];
        Host.KeepExitCodes();

        // A launcher signals the whole job, which needs its listener for as long as it takes to clean up.
        using PosixSignalRegistration
            interrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, Outlast),
            terminate = PosixSignalRegistration.Create(PosixSignal.SIGTERM, Outlast),
            hangup = PosixSignalRegistration.Create(PosixSignal.SIGHUP, Outlast);
        Spawn spawn = new(program, words, here)
        {
            InheritsEnvironment = true,
            Group = Libc.getpgid(0),
            Listener = tracer.Listener,
        };
        int code = Child.Start(spawn).Wait();
        TraceFile.Write(file, tracer.Finish());
        return code;

        static void Outlast(PosixSignalContext context) => context.Cancel = true;
    }
}
