using System.Globalization;

namespace Rehit.Sharing;

/// <summary>Where things lie in a tier. A release that changes any of the formats below it changes the first name.</summary>
internal static class RemoteKeys
{
    public const string Answers = "v1/answers", Blobs = "v1/blobs";

    /// <summary>
    /// Written by the first to push, so that a reader can tell "no such key" from "not for you" where both are a refusal.
    /// </summary>
    public const string Marker = "v1/marker";

    public static string Answer(Digest key) => $"{Answers}/{Spread(key)}";

    public static string Part(Digest blob, int index) =>
        string.Create(CultureInfo.InvariantCulture, $"{Blobs}/{Spread(blob)}.{index}");

    public static string Forgotten(Digest operation) => $"v1/forgotten/{operation}";

    private static string Spread(Digest digest) => digest.ToString().Insert(2, "/");
}
