using System.Diagnostics;
using Rehit.Cli.Tests.Runs;

namespace Rehit.Cli.Tests.Store;

/// <summary>One rehit is stopped by SIGSTOP while it holds the store's write lock. The waits have their real lengths.</summary>
[Trait("Rule", "WAIT-1")]
[Trait("Rule", "WAIT-2")]
[Trait("Rule", "WAIT-3")]
[Trait("Rule", "WAIT-4")]
public sealed class LockedStoreTests
{
    private const int Continue = 18, Stop = 19;

    [Fact]
    public void Hits_go_on_new_results_wait_for_the_lock_and_a_forget_fails()
    {
        using var w = new Workspace().Steps("""
            old: {out: old.txt, run: echo old > old.txt}
            lost: {out: lost.txt, run: echo lost > lost.txt}
            late: {out: late.txt, run: seq 20000 > late.txt}
            """);
        w.Run("old");
        using Workspace hitting = w.CopyOf(), losing = w.CopyOf(), waiting = w.CopyOf(), after = w.CopyOf(), other = w.Checkout();
        var holder = StopWhileWriting(other);
        string named = $"process {holder.Id} ";

        var lost = losing.Start("run", "lost");
        var forget = w.Start("forget", "old");
        var hit = hitting.Run("old");
        Assert.Equal(("old\n", 0), (hitting.Read("old.txt"), hit.Ran.Length));
        Assert.DoesNotContain("Waiting", hit.Err);
        Assert.Empty(hit.Result.Warnings());

        var refused = forget.Wait();
        Assert.NotEqual(0, refused.ExitCode);
        Assert.Contains($"is locked by {named}", refused.Err);

        string said = lost.Wait().Succeeds().Err;
        Assert.Equal("lost\n", losing.Read("lost.txt"));
        Assert.Contains($"Waiting for {named}", said);
        Assert.Contains("stored when it lets go", said);
        Assert.Contains("these results were not stored: lost", said);

        var late = waiting.Start("run", "late");
        Workspace.Await(() => late.Err.Contains("Waiting up to 20 s"), "the wait at exit");
        holder.Signal(Continue);
        Assert.DoesNotContain("not stored", late.Wait().Succeeds().Err);
        Assert.Equal(["lost"], after.Run().Ran);
    }

    /// <summary>Stops and resumes a run of many short jobs, until it is caught holding the first byte of the lock file.</summary>
    private static RunningProgram StopWhileWriting(Workspace w)
    {
        w.Shell("mkdir in; cd in; seq 5000 | xargs touch").Succeeds();
        var run = w.Steps("busy: {each: in/*, out: 'out/$stem', run: 'echo $item > out/$stem'}").Start("run");
        Workspace.Await(() => w.Exists("out") || run.HasExited, "the first job");
        var clock = Stopwatch.StartNew();
        while (true)
        {
            Assert.False(run.HasExited || clock.Elapsed > Workspace.Patience, $"It was never caught writing.\n{run.Err}");
            if (HoldsLock())
            {
                run.Signal(Stop);
                Workspace.Await(() => Directory.GetDirectories($"/proc/{run.Id}/task").All(IsStopped), "it to stop");
                if (HoldsLock())
                {
                    return run;
                }

                run.Signal(Continue);
            }
        }

        // A holder also locks a byte that stands for its id.
        bool HoldsLock() => File.ReadAllText("/proc/locks").Contains($" {(1L << 62) + (1L << 23) + run.Id} ");

        static bool IsStopped(string thread) => File.ReadAllText($"{thread}/stat").Split(") ")[^1][0] == 'T';
    }
}
