using System.Buffers.Binary;
using System.Text;

namespace Rehit.Cli.Manifests;

/// <summary>What git's own files say of a working tree: which files are tracked, and where further ignore rules lie.</summary>
/// <param name="Top">The top folder of the working tree.</param>
/// <param name="Own">The folder that has its index.</param>
/// <param name="Common">The folder that it shares with the repository's other working trees.</param>
internal sealed record GitRepository(string Top, string Own, string Common)
{
    public static GitRepository? Around(string folder)
    {
        for (string? top = folder; top is not null; top = Path.GetDirectoryName(top))
        {
            string own = Path.Join(top, ".git");
            if (Path.Exists(own))
            {
                own = TextOf(own).Split("gitdir:", 2) is ["", var elsewhere] ? Path.Combine(top, elsewhere.Trim()) : own;
                return new(top, own, Path.Combine(own, TextOf(Path.Join(own, "commondir")).Trim()));
            }
        }

        return null;
    }

    /// <summary>The text of a file. Like git, this takes one that cannot be read for empty.</summary>
    public static string TextOf(string path) => Encoding.UTF8.GetString(BytesOf(path)).TrimStart('\uFEFF');

    /// <summary>The user's file of ignore rules, and then the repository's.</summary>
    public string[] ExcludeFiles()
    {
        string home = Environment.GetEnvironmentVariable("HOME") ?? "/";
        string settings = Path.Join(
            Environment.GetEnvironmentVariable("XDG_CONFIG_HOME") is [_, ..] given ? given : Path.Join(home, ".config"), "git");
        string[] files = [Path.Join(settings, "config"), Path.Join(home, ".gitconfig"), Path.Join(Common, "config")];
        string users = files.SelectMany(static file => ValuesOf("excludesFile", file)).LastOrDefault() switch
        {
            null => Path.Join(settings, "ignore"),
            ['~', '/', .. var rest] => Path.Join(home, rest),
            var path => Path.Combine(Top, path),
        };
        return [users, Path.Join(Common, "info/exclude")];
    }

    /// <summary>The paths in the index, from the top, as far as it can be read.</summary>
    public List<string> TrackedFiles()
    {
        const int Header = 12, StatusFields = 40, HasMoreFlags = 0x40;
        ReadOnlySpan<byte> index = BytesOf(Path.Join(Own, "index"));
        if (index.Length < Header || !index.StartsWith("DIRC"u8))
        {
            return [];
        }

        bool isCompressed = BinaryPrimitives.ReadInt32BigEndian(index[4..]) == 4;
        int flags = StatusFields + (ValuesOf("objectFormat", Path.Join(Common, "config")).Contains("sha256") ? 32 : 20);
        List<string> paths = [];
        byte[] path = [];
        var rest = index[Header..];
        for (uint left = BinaryPrimitives.ReadUInt32BigEndian(index[8..]); left > 0 && rest.Length > flags + 4; left--)
        {
            int start = flags + ((rest[flags] & HasMoreFlags) == 0 ? 2 : 4);
            int kept = isCompressed ? path.Length - ReadNumber(rest, ref start) : 0;
            if (kept < 0 || kept > path.Length || rest[start..].IndexOf((byte)0) is not (>= 0 and var length))
            {
                break;
            }

            path = [.. path.AsSpan(0, kept), .. rest.Slice(start, length)];
            paths.Add(Encoding.UTF8.GetString(path));
            rest = rest[Math.Min(rest.Length, isCompressed ? start + length + 1 : (start + length + 8) & ~7)..];
        }

        return paths;
    }

    // In version 4, each path begins with the number of bytes to drop from the end of the one before.
    private static int ReadNumber(ReadOnlySpan<byte> bytes, ref int at)
    {
        int number = bytes[at] & 0x7F;
        while (bytes[at++] >= 0x80 && at < bytes.Length)
        {
            number = ((number + 1) << 7) | (bytes[at] & 0x7F);
        }

        return number;
    }

    private static IEnumerable<string> ValuesOf(string key, string configuration) =>
        from line in TextOf(configuration).Split('\n')
        let parts = line.Split('=', 2, StringSplitOptions.TrimEntries)
        where parts.Length == 2 && parts[0].Equals(key, StringComparison.OrdinalIgnoreCase)
        select parts[1].Trim('"');

    private static byte[] BytesOf(string path)
    {
        try
        {
            return File.Exists(path) ? File.ReadAllBytes(path) : [];
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return [];
        }
    }
}
