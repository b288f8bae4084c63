using System.Buffers.Binary;

namespace Rehit.Cli.Tracing;

/// <summary>
/// Git's index holds the times and inodes of the working files, which differ in each clone, and which commands that only look,
/// such as <c>git status</c>, write afresh. So it counts by what is staged: each entry's mode, object, flags and path.
/// </summary>
internal static class GitIndex
{
    private const int Header = 12, ModeField = 24, ObjectField = 40, FlagsField = 60, NameField = 62;

    public static bool Is(string path) =>
        path.EndsWith("/index", StringComparison.Ordinal) && path.Contains("/.git/", StringComparison.Ordinal);

    /// <summary>
    /// Null unless it is a whole index of version 2, 3 or 4 with SHA-1 names, in which case its bytes must count.
    /// </summary>
    public static Digest? DigestOfEntries(ReadOnlySpan<byte> index)
    {
        if (index.Length < Header || !index.StartsWith("DIRC"u8)
            || BinaryPrimitives.ReadInt32BigEndian(index[4..]) is not (>= 2 and <= 4 and var version))
        {
            return null;
        }

        using var hasher = Blake3.Hasher.New();
        var rest = index[Header..];
        for (uint left = BinaryPrimitives.ReadUInt32BigEndian(index[8..]); left > 0; left--)
        {
            if (EndOfName(rest, version) is not (> 0 and var end))
            {
                return null;
            }

            hasher.Update(rest.Slice(ModeField, 4));
            hasher.Update(rest[ObjectField..(end + 1)]);
            rest = rest[Math.Min(rest.Length, version == 4 ? end + 1 : (end + 8) & ~7)..];
        }

        return HasOnlyCaches(rest) ? new Digest(hasher.Finalize().AsSpan()) : null;
    }

    private static int EndOfName(ReadOnlySpan<byte> entry, int version)
    {
        const int HasMoreFlags = 0x40;
        int name = entry.Length > NameField && (entry[FlagsField] & HasMoreFlags) != 0 ? NameField + 2 : NameField;
        if (version == 4)
        {
            // The name follows a number, whose last byte has no top bit, that says how much of the name before to drop.
            while (name < entry.Length && entry[name] >= 0x80)
            {
                name++;
            }

            name++;
        }

        return name < entry.Length && entry[name..].IndexOf((byte)0) is >= 0 and var length ? name + length : -1;
    }

    // An extension whose name begins with a capital is optional. After the last comes the checksum.
    private static bool HasOnlyCaches(ReadOnlySpan<byte> extensions)
    {
        const int Checksum = 20;
        while (extensions.Length > Checksum && char.IsAsciiLetterUpper((char)extensions[0])
            && 8L + BinaryPrimitives.ReadUInt32BigEndian(extensions[4..]) is var length && length <= extensions.Length)
        {
            extensions = extensions[(int)length..];
        }

        return extensions.Length == Checksum;
    }
}
