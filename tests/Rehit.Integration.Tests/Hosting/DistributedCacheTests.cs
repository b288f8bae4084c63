using Microsoft.Extensions.Caching.Distributed;
using Microsoft.Extensions.Caching.Hybrid;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Time.Testing;
using ZiggyCreatures.Caching.Fusion;

namespace Rehit.Integration.Tests.Hosting;

public sealed class DistributedCacheTests : IDisposable
{
    private static readonly TimeSpan Minute = TimeSpan.FromMinutes(1);

    private readonly TempFolder _store = new();
    private readonly FakeTimeProvider _clock = new(DateTimeOffset.UtcNow);

    public void Dispose() => _store.Dispose();

    [Theory, InlineData("sets"), InlineData("sets on a miss"), InlineData("slides"), Trait("Rule", "SKIP-1")]
    public async Task A_body_that_uses_the_distributed_cache_is_cached(string use)
    {
        await using var services = Services();
        var (entries, runs) = (Distributed(services), 0);
        var sliding = new DistributedCacheEntryOptions { SlidingExpiration = Minute };
        await entries.SetAsync("slides", [1], sliding);
        var body = services.GetRequiredService<Cache>().Define("body", 1, async (int _, CallContext _) =>
        {
            if (use == "sets" || await entries.GetAsync(use) is null)
            {
                await entries.SetAsync(use, [2], sliding);
            }

            return ++runs;
        });

        Assert.Equal((1, 1), (await body.GetAsync(0), await body.GetAsync(0)));

        // What it only read still ends it.
        await entries.RemoveAsync("slides");
        Assert.Equal(use == "slides" ? 2 : 1, await body.GetAsync(0));
    }

    [Fact]
    public async Task Entries_are_replaced_and_removed_for_every_user_of_the_store()
    {
        await using ServiceProvider one = Services(), other = Services();
        var (writer, reader) = (Distributed(one), Distributed(other));
        Assert.Null(reader.Get("key"));

        foreach (var value in (string[])["first", "", "first", new('x', 1 << 20)])
        {
            writer.SetString("key", value);
            Assert.Equal(value, reader.GetString("key"));
        }

        Assert.Null(reader.Get("KEY"));
        writer.Remove("key");
        Assert.Null(reader.Get("key"));
        writer.SetString("key", "again");
        Assert.Equal("again", reader.GetString("key"));
    }

    [Fact, Trait("Rule", "VAL-5")]
    public async Task Changing_an_array_changes_no_entry()
    {
        await using var services = Services();
        var cache = Distributed(services);
        byte[] given = [1];

        await cache.SetAsync("key", given);
        given[0] = 2;
        (await cache.GetAsync("key"))[0] = 3;

        Assert.Equal([1], await cache.GetAsync("key"));
    }

    [Fact]
    public async Task An_absolute_expiry_ends_an_entry_and_revives_no_older_one()
    {
        await using var services = Services();
        var cache = Distributed(services);
        string[] keys = ["relative", "dated", "past"];
        Array.ForEach(keys, key => cache.SetString(key, "old"));
        cache.SetString("relative", "new", new() { AbsoluteExpirationRelativeToNow = Minute });
        cache.SetString("dated", "new", new() { AbsoluteExpiration = _clock.GetUtcNow() + (2 * Minute) });
        cache.SetString("past", "new", new() { AbsoluteExpiration = _clock.GetUtcNow() - Minute });

        Assert.Equal(["new", "new", null], keys.Select(cache.GetString));
        _clock.Advance(Minute);
        Assert.Equal([null, "new", null], keys.Select(cache.GetString));
        _clock.Advance(Minute);
        Assert.Equal([null, null, null], keys.Select(cache.GetString));
    }

    [Fact]
    public async Task A_sliding_entry_lives_while_it_is_read_and_no_longer_than_its_absolute_expiry()
    {
        await using var services = Services();
        var cache = Distributed(services);
        cache.SetString("read", "x", new() { SlidingExpiration = 2 * Minute });
        cache.SetString("idle", "x", new() { SlidingExpiration = 2 * Minute });
        cache.SetString("capped", "x", new() { SlidingExpiration = 2 * Minute, AbsoluteExpirationRelativeToNow = 4 * Minute });
        for (var minute = 1; minute <= 4; minute++)
        {
            _clock.Advance(Minute);
            cache.Refresh("read");
            Assert.Equal(minute < 4 ? "x" : null, cache.GetString("capped"));
        }

        Assert.Null(cache.Get("idle"));
        Assert.Equal("x", cache.GetString("read"));
        _clock.Advance(2 * Minute);
        cache.Refresh("read");
        Assert.Null(cache.Get("read"));
    }

    [Fact]
    public async Task Reads_that_slide_an_entry_never_undo_a_write()
    {
        await using var services = Services();
        var cache = Distributed(services);
        for (var i = 0; i < 100; i++)
        {
            var reads = Task.Run(() => cache.GetAsync("key"));
            await cache.SetStringAsync("key", $"{i}", new DistributedCacheEntryOptions { SlidingExpiration = Minute });
            await reads;

            Assert.Equal($"{i}", await cache.GetStringAsync("key"));
        }
    }

    [Fact]
    public async Task Pruning_holds_the_entries_to_the_size_of_the_store()
    {
        await using var services = Services();
        var cache = Distributed(services);
        var keys = Enumerable.Range(0, 40).Select(i => $"{i}").ToArray();
        Array.ForEach(keys, key => cache.Set(key, new Random(int.Parse(key)).GetItems<byte>([1, 2, 3], 100_000)));

        await services.GetRequiredService<Cache>().PruneAsync([new PrunePolicy { MaxBytes = 1_000_000 }]);

        Assert.InRange(keys.Count(key => cache.Get(key) is not null), 5, 10);
    }

    [Fact]
    public async Task HybridCache_keeps_its_entries_and_its_removals_over_a_restart()
    {
        var runs = 0;
        async Task<int> StartAsync(Func<HybridCache, ValueTask>? then = null)
        {
            await using var services = Services(more => more.AddHybridCache());
            var hybrid = services.GetRequiredService<HybridCache>();
            var value = await hybrid.GetOrCreateAsync("key", _ => new ValueTask<int>(++runs), tags: ["tag"]);

            // It writes behind the caller's back, so the test waits for a write of its own.
            await hybrid.SetAsync("key", value, tags: ["tag"]);
            await (then?.Invoke(hybrid) ?? default);
            return value;
        }

        Assert.Equal(1, await StartAsync());
        Assert.Equal(1, await StartAsync(hybrid => hybrid.RemoveAsync("key")));
        Assert.Equal(2, await StartAsync());
        Assert.Equal(2, await StartAsync());
    }

    [Fact]
    public async Task FusionCache_keeps_its_entries_and_its_removals_over_a_restart()
    {
        var runs = 0;
        async Task<int> StartAsync(Func<IFusionCache, ValueTask>? then = null)
        {
            await using var services = Services(more => more.AddFusionCache()
                .WithDefaultEntryOptions(
                    options => (options.Duration, options.ReThrowDistributedCacheExceptions) = (60 * Minute, true))
                .WithSystemTextJsonSerializer().WithRegisteredDistributedCache());
            var fusion = services.GetRequiredService<IFusionCache>();
            var value = await fusion.GetOrSetAsync("key", _ => Task.FromResult(++runs), tags: ["tag"]);
            await (then?.Invoke(fusion) ?? default);
            return value;
        }

        Assert.Equal(1, await StartAsync());
        Assert.Equal(1, await StartAsync(fusion => fusion.RemoveAsync("key")));
        Assert.Equal(2, await StartAsync(fusion => fusion.RemoveByTagAsync("tag")));
        Assert.Equal(3, await StartAsync());
    }

    private static IDistributedCache Distributed(IServiceProvider services) => services.GetRequiredService<IDistributedCache>();

    // The peers date their entries by the real clock, so only the tests without one have the fake.
    private ServiceProvider Services(Action<IServiceCollection>? peer = null)
    {
        var services = new ServiceCollection().AddDistributedMemoryCache().AddRehit(_store.Path).AddRehitDistributedCache();
        (peer ?? (more => more.AddSingleton<TimeProvider>(_clock)))(services);
        return services.BuildServiceProvider();
    }
}
