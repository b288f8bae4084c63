using System.Runtime.InteropServices;
using System.Text;
using System.Text.Unicode;

namespace Rehit.Cli.Platform;

/// <summary>What rehit asks of the operating system about its own process and others.</summary>
internal static unsafe class Host
{
    public static bool IsSupported =>
        OperatingSystem.IsLinux() && RuntimeInformation.ProcessArchitecture is Architecture.X64 or Architecture.Arm64;

    /// <summary>The runtime replaces bytes that are not UTF-8, so different arguments could look alike.</summary>
    public static bool ArgumentsAreUtf8 => Utf8.IsValid(File.ReadAllBytes("/proc/self/cmdline"));

    /// <summary>The words that start this program. The portable build may have been started as <c>dotnet FILE</c>.</summary>
    public static string[] OwnCommand => Environment.ProcessPath is var program && Path.GetFileName(program) == "dotnet"
        ? [program!, Environment.GetCommandLineArgs()[0]]
        : [program ?? "/proc/self/exe"];

    /// <summary>How many bytes a new program's arguments and environment may take together.</summary>
    public static long ArgumentLimit => Math.Min(Libc.sysconf(0), 6 << 20);

    /// <summary>The text of a link, or null if the path is none.</summary>
    public static string? ReadLink(string path)
    {
        const int Longest = 4096;
        byte* text = stackalloc byte[Longest];
        return Libc.readlink(path, text, Longest) is >= 0 and var length ? Encoding.UTF8.GetString(text, (int)length) : null;
    }

    public static bool CanExecute(string path) => Libc.access(path, 1) == 0 && File.Exists(path);

    /// <summary>The path with every link resolved, or as it is if it leads nowhere.</summary>
    public static string RealPath(string path) => Libc.realpath(path, 0) ?? path;

    /// <summary>
    /// Changes the current folder as a shell's <c>cd</c> does, for the programs that inherit the environment too.
    /// </summary>
    public static void ChangeDirectory(string path)
    {
        Directory.SetCurrentDirectory(path);
        SetVariable("PWD", Directory.GetCurrentDirectory());
    }

    /// <summary>The runtime keeps a copy of the environment, apart from the one that programs inherit.</summary>
    public static void SetVariable(string name, string value)
    {
        Libc.setenv(name, value, 1);
        Environment.SetEnvironmentVariable(name, value);
    }

    /// <summary>If whoever started rehit ignored SIGCHLD, the kernel would discard each job's exit code.</summary>
    public static void KeepExitCodes()
    {
        const long Ignore = 1;
        Span<long> action = stackalloc long[32];
        fixed (long* start = action)
        {
            if (Libc.sigaction((int)Signal.Child, null, start) == 0 && action[0] == Ignore)
            {
                action.Clear();
                Libc.sigaction((int)Signal.Child, start, null);
            }
        }
    }

    public static void ExitAtOnce(int code) => Libc._exit(code);

    /// <summary>Gives false if the group has no process at all.</summary>
    public static bool SignalGroup(int group, Signal signal) => Libc.kill(-group, (int)signal) == 0;
}
