using Rehit.Cli.Stores;
using Rehit.Cli.Terminal;
using Rehit.Cli.Words;

namespace Rehit.Cli.Reports;

/// <summary>Puts the transfers under way in words: for a terminal's status lines, or for a line in a log now and then.</summary>
internal static class TransferMeter
{
    private static readonly TimeSpan FirstNote = TimeSpan.FromSeconds(3), BetweenNotes = TimeSpan.FromSeconds(10);

    /// <summary>Null if nothing is on its way.</summary>
    public static string? Describe(TransferProgress now) =>
        (Describe("downloading", now.Downloaded, now.ToDownload), Describe("uploading", now.Uploaded, now.ToUpload)) switch
        {
            ({ } down, { } up) => $"{down}, {up}",
            var (down, up) => down ?? up,
        };

    /// <summary>Writes notes until it is disposed. Gives null if there is no remote.</summary>
    public static IDisposable? Narrate(StoreAccess store) => store.Remotes.Count == 0 ? null : new Timer(
        _ =>
        {
            if (Describe(store.Transfers) is { } line)
            {
                Term.Note(line);
            }
        },
        null,
        FirstNote,
        BetweenNotes);

    private static string? Describe(string verb, long done, long total) =>
        done < total ? $"{verb}: {Sizes.Format(done)} of {Sizes.Format(total)}" : null;
}
