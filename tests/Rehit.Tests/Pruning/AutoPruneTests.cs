using Rehit.Tests.Storage;
using Rehit.Tests.Support;
using static Rehit.Tests.Storage.Stores;

namespace Rehit.Tests.Pruning;

[Trait("Rule", "PRUNE-16")]
public class AutoPruneTests
{
    private static void OneLargeFile(CacheOptions options) => options.PrunePolicies = [new() { MaxBytes = Large * 3 / 2 }];

    [Fact]
    public async Task A_store_prunes_itself_at_open_unless_that_is_switched_off()
    {
        await using var test = new TestCache(options => (options.AutoPrune, options.PrunePolicies) = (false, Everything));
        await test.Define("f", (int n) => n).GetAsync(1);
        await test.ReopenAsync();
        Assert.Equal(1, await SettledAsync(test));

        await test.ReopenAsync(options => options.AutoPrune = true);
        Assert.Equal(0, await SettledAsync(test));
    }

    [Fact]
    public async Task A_request_without_policies_uses_the_configured_ones()
    {
        await using var test = new TestCache(options => (options.AutoPrune, options.PrunePolicies) = (false, Everything));
        await test.Define("f", (int n) => n).GetAsync(1);

        Assert.Empty(await test.Cache.PruneAsync([]));
        Assert.Single(await test.Cache.PruneAsync());
    }

    [Fact]
    public async Task A_prune_that_a_session_held_up_is_repeated_when_it_closes()
    {
        await using var test = new TestCache(OneLargeFile);
        await using (var session = test.Cache.OpenSession())
        {
            await session.CallAsync(test.DefineFiles().For([Large]));
            await session.CallAsync(test.DefineFiles().For([Large + 1]));
            test.Time.Advance(TimeSpan.FromSeconds(1));
            Assert.Equal(2, await SettledAsync(test));
        }

        Assert.Equal(1, await SettledAsync(test));
        Assert.Single(FilesIn(test.Path, "blobs"));
    }

    [Fact]
    public async Task Pins_over_the_limit_do_not_cause_a_prune_after_every_call()
    {
        await using var test = new TestCache(OneLargeFile);
        await using (var session = test.Cache.OpenSession())
        {
            await test.Cache.PinAsync((await session.CallAsync(test.DefineFiles().For([2 * Large]))).Id);
        }

        await SettledAsync(test);
        var last = test.Cache.AutoPruner.Idle;
        await test.Define("f", (int n) => n).GetAsync(1);

        Assert.Same(last, test.Cache.AutoPruner.Idle);
    }

    [Fact]
    public async Task Disk_pressure_is_noticed_without_any_call()
    {
        await using var test = new TestCache(options => options.PrunePolicies = [new() { MinFreeBytes = long.MaxValue }]);
        await test.Define("f", (int n) => n).GetAsync(1);
        Assert.Equal(1, await SettledAsync(test));

        test.Time.Advance(TimeSpan.FromSeconds(1));
        Assert.Equal(0, await SettledAsync(test));
    }

    [Fact]
    [Trait("Rule", "DISK-12")]
    public async Task Shutdown_closes_the_sessions_and_then_prunes()
    {
        await using var test = new TestCache(options => options.PrunePolicies = Everything);
        await test.Cache.AutoPruner.Idle;
        await test.Cache.OpenSession().CallAsync(test.DefineFiles().For([Large]));
        Assert.Single(FilesIn(test.Path, "lists"));

        await test.Cache.DisposeAsync();

        Assert.Empty(FilesIn(test.Path, "blobs"));
        Assert.Empty(FilesIn(test.Path, "lists"));
        Assert.Throws<ObjectDisposedException>(() => test.Cache.OpenSession());
    }

    [Fact]
    public async Task By_default_a_store_keeps_to_ten_gigabytes()
    {
        await using var test = new TestCache(options =>
            options.AddStorage("disk", (_, _) => new(3_000_000_000), (_, _) => default));
        var f = test.DefineAsync("f", (int n, CallContext call) =>
        {
            call.Occupy("disk", $"{n}");
            return Task.FromResult(n);
        });
        foreach (var (n, left) in (ValueTuple<int, int>[])[(1, 1), (2, 2), (3, 3), (4, 2)])
        {
            await f.GetAsync(n);
            test.Time.Advance(TimeSpan.FromSeconds(1));
            await SettledAsync(test);
            test.Time.Advance(TimeSpan.FromSeconds(1));
            Assert.Equal(left, await SettledAsync(test));
        }
    }

    [Fact]
    public async Task A_cache_without_a_store_keeps_to_its_memory_limit()
    {
        await using var test = new TestCache(options => options.MemoryLimit = 100_000, inMemory: true);
        var f = test.Define("f", (int _) => new byte[10_000]);
        for (var i = 0; i < 30; i++)
        {
            await f.GetAsync(i);
            Assert.InRange(await SettledAsync(test), 1, 9);
        }
    }

    [Fact]
    public async Task A_filter_that_throws_is_reported_and_removes_nothing()
    {
        await using var test = new TestCache();
        await test.Define("f", (int n) => n).GetAsync(1);
        await test.ReopenAsync(options => options.PrunePolicies = [new() { Filter = _ => throw new FormatException("oops") }]);

        Assert.Equal(1, await SettledAsync(test));
        await test.Cache.DisposeAsync();
        Assert.Equal([CacheError.HookFailed], test.Errors().Distinct());
    }

    private static async Task<long> SettledAsync(TestCache test)
    {
        await test.Cache.AutoPruner.Idle;
        return test.Cache.Count("results");
    }
}
