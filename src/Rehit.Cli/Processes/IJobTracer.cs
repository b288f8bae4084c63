using Rehit.Cli.Platform;

namespace Rehit.Cli.Processes;

/// <summary>Watches one run of a job.</summary>
internal interface IJobTracer
{
    /// <summary>What a job on this machine is started under. Null if this machine cannot trace.</summary>
    CallListener? Listener { get; }

    /// <summary>The words to put before a launched job's command on its node, which sees the folder too.</summary>
    IReadOnlyList<string> CommandOnNode(string scratch);
}
