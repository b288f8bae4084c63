using Rehit.Cli.Tests.Runs;

namespace Rehit.Cli.Tests.Graph;

internal static class GraphProject
{
    /// <summary>Writes a pipeline file of version 2 with these steps.</summary>
    public static Workspace Graph(this Workspace w, string steps) =>
        w.Steps(steps).Write("rehit.yaml", "version: 2\n" + w.Read("rehit.yaml"));

    /// <summary>Writes files that each hold their own name.</summary>
    public static Workspace Files(this Workspace w, params string[] names) =>
        names.Aggregate(w, static (same, name) => same.Write(name, name));

    /// <summary>Shell code that waits until a file is in the home folder, and fails if it never comes.</summary>
    public static string WaitFor(string name) =>
        $"for i in $(seq 3000); do test -e ~/{name} && break; sleep 0.02; done; test -e ~/{name}";
}
