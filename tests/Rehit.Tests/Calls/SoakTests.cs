namespace Rehit.Tests.Calls;

/// <summary>Many threads and two processes use one store at once, and every value must be right.</summary>
public class SoakTests : CacheTests
{
    private const int Workers = 6, Rounds = 60;

    private int _unreleased;

    [Fact]
    [Trait("Rule", "OWN-2")]
    [Trait("Rule", "OWN-6")]
    [Trait("Rule", "HOOK-2")]
    public async Task Concurrent_calls_lessons_cancellations_and_prunes_leave_the_cache_whole()
    {
        var other = Test.OpenAnother();

        await Task.WhenAll(Enumerable.Range(0, Workers).Select(seed =>
            Task.Run(() => WorkAsync(seed % 3 == 0 ? other : Cache, new Random(seed)))));

        await UntilAsync(() => Volatile.Read(ref _unreleased) == 0 && other.Store.Uses.Count == 0);
        Assert.Empty(other.Owners.Snapshot());
    }

    // Digests that are declared the same stand for the same number, so each value is known whatever route gave it.
    private static Digest Name(int number, int spelling) => Digest.Of($"{number} {spelling}");

    private static int Number(Digest name) => Enumerable.Range(0, 4).Single(n => Name(n, 0) == name || Name(n, 1) == name);

    private async Task WorkAsync(Cache cache, Random random)
    {
        for (var round = 0; round < Rounds; round++)
        {
            using var abort = new CancellationTokenSource();
            await using var session = cache.OpenSession(abort.Token);
            var number = random.Next(4);
            var use = UseAsync(cache, session, Name(number, random.Next(2)), force: random.Next(8) == 0);
            await (random.Next(10) switch
            {
                0 => cache.DeclareSameAsync(Name(number, 0), Name(number, 1), "one number").AsTask(),
                1 => cache.WithdrawAsync(Name(number, 0), Name(number, 1)).AsTask(),
                2 => cache.PruneAsync([new PrunePolicy { All = true }]).AsTask(),
                3 => cache.ForgetAllAsync("parse").AsTask(),
                4 => cache.DumpAsync(Stream.Null, full: true).AsTask(),
                5 => abort.CancelAsync(),
                _ => Task.CompletedTask,
            });
            try
            {
                await use;
            }
            catch (OperationCanceledException) when (abort.IsCancellationRequested)
            {
                // The session was aborted before its requests were done.
            }
        }
    }

    private async Task UseAsync(Cache cache, Session session, Digest name, bool force)
    {
        var parse = Test.Define("parse", (Digest digest) => Number(digest), on: cache);
        var write = Test.DefineAsync("write", async (Cached<int> number, CallContext call) =>
            await call.Session.Files.StoreAsync(Bytes($"{await call.Session.GetAsync(number)}")), Lazy, cache);
        var pack = Test.DefineAsync("pack", async (Digest digest, CallContext call) =>
            new Box<Blob>(await call.Session.CallAsync(write.For(await call.Session.CallAsync(parse.For(digest))))), on: cache);
        var open = Test.Define("open", (Cached<Box<Blob>> _) =>
        {
            Interlocked.Increment(ref _unreleased);
            return new Resource(() => Interlocked.Decrement(ref _unreleased));
        }, WhileHeld, cache);

        var box = await session.CallAsync(pack.For(name) with { Force = force });
        var resource = await ValueAsync(open.For(box), session);
        var blob = await session.GetAsync((await session.GetAsync(box)).Item);
        using var file = new StreamReader(await session.Files.OpenAsync(blob));

        Assert.Equal($"{Number(name)}", await file.ReadToEndAsync());
        Assert.Equal(Number(name), await parse.GetAsync(name));
        Assert.False(resource.IsReleased);
    }
}
