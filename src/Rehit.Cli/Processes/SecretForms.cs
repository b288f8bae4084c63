namespace Rehit.Cli.Processes;

/// <summary>The texts that count as a secret, wherever it is looked for.</summary>
internal static class SecretForms
{
    /// <summary>
    /// The value without the white space around it, which a job often drops. One of several lines also counts with its line ends
    /// made plain, escaped as in JSON, or turned into spaces as by an unquoted variable. Other encodings are not recognized.
    /// </summary>
    public static string[] Of(string value)
    {
        string bare = value.Trim();
        if (bare.Length == 0)
        {
            return [value];
        }

        string[] forms =
        [
            bare,
            bare.Replace("\r\n", "\n"),
            bare.Replace("\r", @"\r").Replace("\n", @"\n"),
            string.Join(' ', bare.Split([' ', '\t', '\n'], StringSplitOptions.RemoveEmptyEntries)),
        ];
        return [.. forms.Distinct()];
    }
}
