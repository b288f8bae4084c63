namespace Rehit.Cli.Platform;

/// <summary>
/// The processes that jobs started and then outlived. Rehit adopts them, as it must when it is the first process of a container.
/// So it learns cheaply whether a job left anything behind, and may trace them where only an ancestor is allowed to.
/// </summary>
internal static unsafe class Orphans
{
    private static readonly Lock Gate = new();
    private static readonly HashSet<int> Started = [];
    private static int s_starting;
    private static bool s_adopts;
    private static Timer? s_reaper;

    /// <summary>Whether there is any, or null if the kernel does not tell. It gives orphans to the first thread.</summary>
    public static bool? Exist =>
        s_adopts && ProcessTable.ChildrenOf(Environment.ProcessId) is { } children ? !children.All(WasStarted) : null;

    /// <summary>Only for a process whose children are all started by <see cref="Child"/>, since any other is reaped.</summary>
    public static void Adopt()
    {
        const int PR_SET_CHILD_SUBREAPER = 36;
        s_adopts = Libc.prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == 0;
        if (Environment.ProcessId == 1)
        {
            // The first process gets orphans even while no job runs.
            s_reaper ??= new(static _ => Reap(), null, TimeSpan.FromSeconds(1), TimeSpan.FromSeconds(1));
        }
    }

    /// <summary>Whether rehit started this process itself, and has not yet waited for it.</summary>
    public static bool WasStarted(int id)
    {
        lock (Gate)
        {
            return Started.Contains(id);
        }
    }

    /// <summary>Starts a process whose exit code must not be reaped away. <paramref name="spawn"/> gives its id.</summary>
    public static int Spare(Func<int> spawn)
    {
        Interlocked.Increment(ref s_starting);
        try
        {
            int id = spawn();
            lock (Gate)
            {
                Started.Add(id);
            }

            return id;
        }
        finally
        {
            Interlocked.Decrement(ref s_starting);
        }
    }

    public static void Forget(int id)
    {
        lock (Gate)
        {
            Started.Remove(id);
        }
    }

    /// <summary>Removes the orphans that have ended from the table of processes.</summary>
    public static void Reap()
    {
        lock (Gate)
        {
            // A child of rehit's own hides the orphans behind it, but only until its owner has waited for it.
            while (s_adopts && FirstEnded() is > 0 and var id && Volatile.Read(ref s_starting) == 0 && !Started.Contains(id))
            {
                Libc.waitpid(id, null, Libc.WNOHANG);
            }
        }
    }

    private static int FirstEnded()
    {
        const int P_ALL = 0, WEXITED = 4, WNOWAIT = 0x1000000, IdIndex = 4;
        int* info = stackalloc int[32];
        info[IdIndex] = 0;
        return Libc.waitid(P_ALL, 0, info, WEXITED | WNOWAIT | Libc.WNOHANG) == 0 ? info[IdIndex] : 0;
    }
}
