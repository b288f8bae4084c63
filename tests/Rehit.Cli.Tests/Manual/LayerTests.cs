using System.Text.RegularExpressions;
using Rehit.Tests;

namespace Rehit.Cli.Tests.Manual;

/// <summary>Holds the folders of the command line to the order that the manual gives.</summary>
public sealed class LayerTests
{
    private static readonly List<string> Folders = [.. Matches("docs/architecture.md", @"(?m)^\| `(\w+)/` \|")];

    [Fact]
    public void The_manual_lists_every_folder() => Assert.Equal(
        Directory.GetDirectories(Path.Join(Repository.Root, "src/Rehit.Cli")).Select(Path.GetFileName).Order(), Folders.Order());

    // A folder's types can be named only through a using directive, or with the folder's name before them.
    [Fact]
    public void A_folder_uses_only_those_above_it() => Assert.Empty(
        from folder in Folders
        from file in Repository.Files($"src/Rehit.Cli/{folder}", "*.cs")
        from used in Matches(file, @"Rehit\.Cli\.(\w+)").Concat(Matches(file, @"(?<![\w.])(\w+)\.[A-Z]\w+\.[A-Z]"))
        where Folders.IndexOf(used) > Folders.IndexOf(folder)
        select $"{file} uses {used}");

    private static IEnumerable<string> Matches(string file, string pattern) =>
        Regex.Matches(Repository.Read(file), pattern).Select(match => match.Groups[1].Value);
}
