using Rehit.Cli.Engine;
using Rehit.Cli.Terminal;

namespace Rehit.Cli.Commands;

internal static class ForgetCommand
{
    public static Command Definition { get; } =
        new("forget", "Drop the results that a step last used, so that it runs again", RunAsync)
        {
            Arguments = "STEP",
            Options = [GlobalOptions.File, GlobalOptions.Set, TeamOptions.Remote, TeamOptions.Push],
            Examples =
            [("rehit forget summary", "All its jobs"), ("rehit forget build/summary/q3.md", "The job that makes this output")],
        };

    private static async Task<int> RunAsync(Invocation call)
    {
        var plan = call.LoadPlan();
        var last = LastResults.Of(plan, new(plan.Pipeline), call.Arguments[0]).Require("forget");
        await using var access = TeamOptions.StoreOf(call, plan.Pipeline);
        await using JobStore store = new(access, plan.Root);
        foreach (var result in last.ByLabel.Values)
        {
            await access.Cache.ForgetAsync(store.CallOf(result.Recipe.Key));
            if (result.Trace is { } trace)
            {
                await access.Cache.ForgetAsync(store.CallOf(trace.Key));
            }
            else if (result.Served is { } served)
            {
                await access.Cache.ForgetAsync(store.CallOf((result.Recipe with { Shared = served }).Key));
            }
        }

        Term.Note($"forgot {last.Count()}");
        return ExitCodes.Success;
    }
}
