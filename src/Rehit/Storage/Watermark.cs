using System.IO.Hashing;
using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;
using Rehit.Platform;

namespace Rehit.Storage;

/// <summary>
/// How far the index had got at its latest commit, kept in a file of its own. SQLite takes a damaged frame for the end of its
/// write-ahead log and drops all later commits without an error, so only a record outside the index can show that.
/// </summary>
internal sealed class Watermark(string path) : IDisposable
{
    private SafeFileHandle? _file;

    /// <summary>The pair never falls: ids rise with time, and a deletion is a change.</summary>
    public static (long Change, long NewestResult) Of(Connection db) => (ChangeLog.Last(db), db.Results.NewestId());

    /// <summary>Zeros if the file is missing or damaged, or is being written right now.</summary>
    public (long Change, long NewestResult) Read()
    {
        try
        {
            Span<long> record = stackalloc long[3];
            using var file = File.Exists(path) ? Open(FileMode.Open, FileAccess.Read) : null;
            var isWhole = file is not null && RandomAccess.Read(file, MemoryMarshal.AsBytes(record), 0) == 3 * sizeof(long)
                && record[2] == Checksum(record);
            return isWhole ? (record[0], record[1]) : default;
        }
        catch (Exception e) when (Disk.IsFault(e))
        {
            return default;
        }
    }

    /// <summary>Call it under the write lock, and only for what is committed.</summary>
    public void Write((long Change, long NewestResult) position)
    {
        try
        {
            Span<long> record = [position.Change, position.NewestResult, 0];
            record[2] = Checksum(record);
            RandomAccess.Write(_file ??= Open(FileMode.OpenOrCreate, FileAccess.Write), MemoryMarshal.AsBytes(record), 0);
        }
        catch (Exception e) when (Disk.IsFault(e))
        {
            // The commit stands. An older watermark only notices less.
        }
    }

    public void Dispose() => _file?.Dispose();

    private static long Checksum(ReadOnlySpan<long> record) => (long)XxHash3.HashToUInt64(MemoryMarshal.AsBytes(record[..2]));

    private SafeFileHandle Open(FileMode mode, FileAccess access) =>
        File.OpenHandle(path, mode, access, FileShare.ReadWrite | FileShare.Delete);
}
