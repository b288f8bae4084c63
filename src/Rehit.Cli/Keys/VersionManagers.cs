using Rehit.Cli.Platform;

namespace Rehit.Cli.Keys;

/// <summary>Knows the shims of version managers, whose bytes stay the same whichever version they start.</summary>
internal static class VersionManagers
{
    /// <summary>The manager's name, if the program is one of its shims.</summary>
    public static string? Behind(string program)
    {
        string folder = Path.GetDirectoryName(program)!, real = Host.RealPath(program);
        if (Path.GetFileName(folder) == "shims")
        {
            return Path.GetFileName(Path.GetDirectoryName(folder))?.TrimStart('.');
        }

        // rustup's proxies are links or copies of itself, and under nvm a script such as npm takes whichever node is first on
        // PATH.
        FileInfo rustup = new(Path.Join(folder, "rustup"));
        return Path.GetFileName(real) switch
        {
            "volta-shim" => "volta",
            _ when rustup.Exists && new FileInfo(Host.RealPath(rustup.FullName)).Length == new FileInfo(real).Length => "rustup",
            var name when folder.Contains("/.nvm/", StringComparison.Ordinal) && name != "node" => "nvm",
            _ => null,
        };
    }
}
