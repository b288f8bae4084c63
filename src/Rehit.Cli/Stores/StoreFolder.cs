using Rehit.Cli.Words;

namespace Rehit.Cli.Stores;

/// <summary>The labels that each stored result carries.</summary>
internal static class Labels
{
    public const string Step = "step", Root = "root";
}

/// <summary>The one place that finds the store, settles its size limit and opens it.</summary>
internal sealed class StoreFolder(string? given)
{
    private const long DefaultLimit = 10_000_000_000, MostKeptFree = 2_000_000_000;

    private readonly long? _askedLimit = Variable("REHIT_MAX_SIZE") is { } size ? Sizes.Parse(size, "REHIT_MAX_SIZE") : null;

    public string Path { get; } = System.IO.Path.TrimEndingDirectorySeparator(System.IO.Path.GetFullPath(Locate(given)));

    /// <summary>The last size given, so that a cron job or a shell without the variable does not shrink a large store.</summary>
    public long Limit => _askedLimit ?? RememberedLimit ?? DefaultLimit;

    public bool HasNewLimit => _askedLimit is { } limit && limit != RememberedLimit;

    /// <summary>
    /// How the store prunes itself: to a little under its limit, so that it need not do so after every run; and on a low disk
    /// down to a reserve, since emptying a small store would cost all its results and free next to nothing.
    /// </summary>
    public PrunePolicy[] Policies
    {
        get
        {
            long limit = Limit, free = Math.Min(DiskSize / 20, MostKeptFree);
            return
            [
                new() { MaxBytes = limit, TargetBytes = limit / 10 * 8 },
                new() { MinFreeBytes = free, ReserveBytes = free / 2 },
            ];
        }
    }

    private string LimitFile => System.IO.Path.Join(Path, "max-size");

    private long? RememberedLimit => Attempt(() =>
        File.Exists(LimitFile) && Sizes.TryParse(File.ReadAllText(LimitFile), out long bytes) ? bytes : (long?)null);

    private long DiskSize => Attempt(() => Directory.Exists(Path) ? new DriveInfo(Path).TotalSize : 0);

    /// <param name="readOnly">For commands that must not change what a later run does: nothing is pruned or remembered.</param>
    /// <param name="configure">Sets further options.</param>
    public Cache Open(bool readOnly, Action<CacheOptions>? configure)
    {
        CacheOptions options = new() { AutoPrune = !readOnly, PrunePolicies = Policies, OnWarning = StoreWarnings.Report };
        configure?.Invoke(options);
        var cache = Cache.Open(Path, options);
        if (!readOnly && HasNewLimit)
        {
            Attempt(() => Remember(Limit));
        }

        return cache;
    }

    /// <summary>No shell has expanded the ~ of --store=~/x, or of a variable set in a CI file.</summary>
    public static string WithHome(string path) => path is "~" or ['~', '/', ..] ? Home + path[1..] : path;

    private bool Remember(long limit)
    {
        string temporary = $"{LimitFile}.{Environment.ProcessId}";
        try
        {
            File.WriteAllText(temporary, $"{limit} bytes\n");
            File.Move(temporary, LimitFile, overwrite: true);
            return true;
        }
        finally
        {
            File.Delete(temporary);
        }
    }

    // The cache itself warns of a store that cannot be read or written.
    private static T? Attempt<T>(Func<T> action)
    {
        try
        {
            return action();
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return default;
        }
    }

    private static string Locate(string? given)
    {
        if ((given ?? Variable("REHIT_STORE")) is { } path)
        {
            return WithHome(path);
        }

        return System.IO.Path.Join(Variable("XDG_CACHE_HOME") is ['/', ..] cache ? cache : $"{Home}/.cache", "rehit");
    }

    private static string Home =>
        Environment.GetFolderPath(Environment.SpecialFolder.UserProfile, Environment.SpecialFolderOption.DoNotVerify)
            is [_, _, ..] home
            ? home
            : throw new UserException("there is no home folder to keep the store in; set REHIT_STORE or give --store");

    private static string? Variable(string name) =>
        Environment.GetEnvironmentVariable(name) is { Length: > 0 } value ? value : null;
}
