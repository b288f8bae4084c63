using Rehit.Storage;
using Rehit.Tests.Support;
using Rehit.Victim;

namespace Rehit.Tests.Storage;

/// <summary>Short ways to fill a store and to look into it.</summary>
internal static class Stores
{
    public const int Large = 40_000;

    public static PrunePolicy[] Everything { get; } = [new() { All = true }];

    /// <summary>An operation whose value is a tree of files of the given sizes. Files of one size are the same blob.</summary>
    public static Operation<int[], Tree> DefineFiles(this TestCache test, OperationOptions options = null, Cache on = null) =>
        test.DefineAsync("files", async (int[] sizes, CallContext call) =>
        {
            var entries = new List<TreeEntry>();
            foreach (var size in sizes)
            {
                entries.Add(new TreeEntry($"{size}", await call.Session.Files.StoreAsync(new MemoryStream(Bytes(size)))));
            }

            return new Tree(entries);
        }, options, on);

    public static byte[] Bytes(int size) => Workload.Bytes(seed: size, size);

    public static string BlobPath(this TestCache test, int size) => test.Cache.Store.Index.Folder.Blob(Digest.Of(Bytes(size)));

    /// <summary>Makes a call in a session that closes at once.</summary>
    public static async Task<Cached<T>> CallAsync<T>(this Cache cache, Request<T> request)
    {
        await using var session = cache.OpenSession();
        return await session.CallAsync(request);
    }

    public static async Task<List<string>> DescriptionsAsync(this Cache cache) =>
        await cache.ListAsync().Select(entry => entry.Description).ToListAsync();

    public static async Task<long> UsedAsync(this Cache cache) =>
        (await cache.ListAsync().ToListAsync()).Sum(entry => entry.Bytes);

    public static async Task<List<string>> FaultsAsync(this Cache cache, bool repair = false) =>
        await cache.CheckAsync(repair).Select(fault => fault.Message).ToListAsync();

    public static long Count(this Cache cache, string table) =>
        cache.Store.Index.Read(db => db.Number($"SELECT count(*) FROM {table}")).Value;

    public static void Alter(this Cache cache, string sql) => cache.Store.Write(db => db.Script(sql));

    public static void Write(this Store store, Action<Connection> write)
    {
        var queued = new QueuedWrite(WriteKind.Required, write);
        store.Writer.Submit(queued);
        store.Writer.Wait(queued);
    }

    /// <summary>The files below one of a store's folders.</summary>
    public static string[] FilesIn(string store, string folder) => Directory.Exists(Path.Join(store, folder))
        ? Directory.GetFiles(Path.Join(store, folder), "*", SearchOption.AllDirectories)
        : [];

    public static List<CacheError> Errors(this TestCache test) => test.Warnings().ConvertAll(warning => warning.Error);

    public static void Copy(string from, string to)
    {
        foreach (var file in Directory.GetFiles(from, "*", SearchOption.AllDirectories))
        {
            var copy = Path.Join(to, Path.GetRelativePath(from, file));
            Directory.CreateDirectory(Path.GetDirectoryName(copy));
            File.Copy(file, copy);
        }
    }

    public static void Overwrite(string path, long offset, byte[] bytes)
    {
        using var file = File.OpenHandle(path, FileMode.Open, FileAccess.Write, FileShare.ReadWrite);
        RandomAccess.Write(file, bytes, offset);
    }

    /// <summary>Closes a cache with all its data in the index's own file.</summary>
    public static async Task CloseWithEmptyLogAsync(this Cache cache)
    {
        await cache.UsedAsync();
        await cache.Store.Writer.TryUnderLockAsync(db => db.Checkpoint());
        await cache.DisposeAsync();
    }
}
