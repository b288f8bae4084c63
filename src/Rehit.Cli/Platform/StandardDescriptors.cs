namespace Rehit.Cli.Platform;

/// <summary>Makes sure that descriptors 0, 1 and 2 are the user's, and not files that the runtime or the store opened.</summary>
internal static unsafe class StandardDescriptors
{
    /// <summary>
    /// Puts the null device in place of any that was closed at the start. The runtime may have opened a file of its own there
    /// already and cannot be told to let it go, so the program then starts afresh and this does not return.
    /// </summary>
    public static void FillClosed()
    {
        if (IsInherited(0) && IsInherited(1) && IsInherited(2))
        {
            return;
        }

        byte[] words = File.ReadAllBytes("/proc/self/cmdline");
        string program = Environment.ProcessPath ?? "/proc/self/exe";
        fixed (byte* start = words)
        {
            List<nint> arguments = [];
            for (int at = 0; at < words.Length; at = Array.IndexOf(words, (byte)0, at) + 1)
            {
                arguments.Add((nint)(start + at));
            }

            fixed (nint* argv = (nint[])[.. arguments, 0])
            {
                for (int number = 0; number <= 2; number++)
                {
                    FillIfClosed(number);
                }

                Libc.execv(program, argv);
            }
        }

        throw Libc.Failure("a standard descriptor is closed, and rehit cannot start again with it filled");
    }

    // A descriptor that came through exec cannot be marked to close at exec, and all that the runtime opens are.
    private static bool IsInherited(int number) => Libc.fcntl(number, Libc.F_GETFD, null) == 0;

    private static void FillIfClosed(int number)
    {
        if (IsInherited(number))
        {
            return;
        }

        Libc.close(number);
        if (Libc.open("/dev/null", Libc.O_RDWR, 0) != number)
        {
            throw Libc.Failure("cannot open /dev/null in place of a closed standard descriptor");
        }
    }
}
