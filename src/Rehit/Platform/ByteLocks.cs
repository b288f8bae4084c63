using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace Rehit.Platform;

/// <summary>
/// Locks on bytes of one file, which the kernel releases when their process dies. They belong to the open file
/// and not to the process, so two caches in one process exclude each other, and closing another handle drops none.
/// </summary>
internal sealed partial class ByteLocks(string path) : IDisposable
{
    private const int Query = 36, Set = 37, SetAndWait = 38;
    private const short Shared = 0, Exclusive = 1, Unlocked = 2;
    private const int Interrupted = 4, TryAgain = 11, Refused = 13;

    private readonly SafeFileHandle _file =
        File.OpenHandle(path, FileMode.OpenOrCreate, FileAccess.ReadWrite, FileShare.ReadWrite | FileShare.Delete);

    private readonly (ulong, ulong)? _identity = Disk.IdentityOf(path);

    /// <summary>False once the file has been deleted, after which its locks exclude no newcomer.</summary>
    public bool IsInPlace => Disk.IdentityOf(path) == _identity;

    /// <summary>Opens the file once more, as a holder whose locks exclude this one's.</summary>
    public ByteLocks OpenAnother() => new(path);

    public void Take(long position) => Control(SetAndWait, Exclusive, position);

    public bool TryTakeShared(long position) => Control(Set, Shared, position) is not null;

    public bool TryTake(long position, long length = 1) => Control(Set, Exclusive, position, length) is not null;

    public void Release(long position, long length = 1) => Control(Set, Unlocked, position, length);

    public bool IsHeldByAnother(long position) => FindOther(position, 1) is not null;

    /// <summary>The extent of another holder's lock that overlaps a range; null if there is none.</summary>
    public (long Start, long Length)? FindOther(long position, long length) =>
        Control(Query, Exclusive, position, length) is { Type: not Unlocked } found ? (found.Start, found.Length) : null;

    public void Dispose()
    {
        // A child that is being started shares the open file until it runs its program, and would keep the locks.
        if (!_file.IsClosed)
        {
            var everything = new LockRange { Type = Unlocked };
            Fcntl(_file, Set, ref everything);
            _file.Dispose();
        }
    }

    /// <returns>The lock that the call reports, or null if another holder stands in the way.</returns>
    private LockRange? Control(int command, short type, long position, long length = 1)
    {
        var range = new LockRange { Type = type, Start = position, Length = length };
        while (Fcntl(_file, command, ref range) != 0)
        {
            var error = Marshal.GetLastPInvokeError();
            if (error is TryAgain or Refused)
            {
                return null;
            }

            if (error != Interrupted)
            {
                throw new IOException($"Cannot lock {path}: {Marshal.GetPInvokeErrorMessage(error)}");
            }
        }

        return range;
    }

    [LibraryImport("libc", EntryPoint = "fcntl", SetLastError = true)]
    private static partial int Fcntl(SafeFileHandle file, int command, ref LockRange range);

    [StructLayout(LayoutKind.Sequential)]
    private struct LockRange
    {
        public short Type;
        public short Whence;
        public long Start;
        public long Length;
        public int Process;
    }
}
