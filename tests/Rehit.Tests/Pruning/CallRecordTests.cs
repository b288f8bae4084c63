using Rehit.Tests.Calls;
using Rehit.Tests.Storage;
using Rehit.Tests.Support;
using static Rehit.Tests.Storage.Stores;

namespace Rehit.Tests.Pruning;

/// <summary>Floors, run keys and evictions stay within the size limit, and dropping them revives nothing.</summary>
[Trait("Rule", "TIDY-3")]
public class CallRecordTests
{
    private const int Cap = 1_000_000;

    [Fact]
    public async Task An_hour_of_sets_forces_forgets_and_expiries_stays_within_the_cap()
    {
        await using var test = new TestCache(options =>
            options.PrunePolicies = [new() { MaxBytes = Cap, TargetBytes = Cap / 5 * 4 }]);
        var entry = test.Define("entry", (int _) => new byte[200]);
        var briefly = new OperationOptions { Lifetime = TimeSpan.FromSeconds(30) };
        var expiring = test.DefineAsync("expiring", (Digest _, CallContext call) => Task.FromResult(call.RunKey), briefly);
        var (mostRecords, mostBytes) = (0L, 0L);

        for (var second = 0; second < 3600; second++)
        {
            await using (var session = test.Cache.OpenSession())
            {
                await session.AddAsync(entry.For(0) with { Force = true }, Bytes(second % 500));
                await session.CallAsync(entry.For(1 + second) with { Force = true, Lifetime = TimeSpan.FromMinutes(1) });
                await session.CallAsync(expiring.For(Digest.Of($"{second}")));
                await test.Cache.ForgetAsync(entry.For(-1 - second).Call);
            }

            await test.Cache.AutoPruner.Idle;
            test.Time.Advance(TimeSpan.FromSeconds(1));
            await test.Cache.AutoPruner.Idle;
            mostBytes = Math.Max(mostBytes, test.Cache.Store.Index.Read(db => db.Number("PRAGMA page_count").Value) * 4096);
            if (second % 50 == 0)
            {
                mostRecords = Math.Max(mostRecords, test.Cache.Count("floors") + test.Cache.Count("run_keys"));
                Assert.InRange(new FileInfo(Path.Join(test.Path, "index-wal")).Length, 0, 4_500_000);
            }
        }

        var tables = test.Cache.Store.Index.Read(db =>
            db.All("SELECT name FROM sqlite_schema WHERE type = 'table'", row => row.Text(0)));
        Assert.All(tables, table => Assert.InRange(test.Cache.Count(table), 0, 1500));
        TestContext.Current.TestOutputHelper.WriteLine($"The index took at most {mostBytes} bytes.");
        Assert.InRange(mostBytes, Cap / 2, Cap);
        Assert.InRange(mostRecords, 500, 1010);
        Assert.Empty(await test.Cache.FaultsAsync());
        await test.Cache.DisposeAsync();
        var files = FilesIn(test.Path, "").Where(file => !file.EndsWith("spare"));
        Assert.InRange(files.Sum(file => new FileInfo(file).Length), 0, Cap);
    }

    [Fact]
    public async Task A_dropped_floor_still_ends_what_it_had_ended_and_the_rest_still_hits()
    {
        await using var test = new TestCache();
        var tier = Tier.Folder(Path.Join(test.Folder, "tier"));
        await using (var elsewhere = Cache.Open(null, new() { PushTo = tier, TimeProvider = test.Time }))
        {
            await test.Define("f", (Digest _) => "", on: elsewhere).GetAsync(Digest.Of("remote"));
        }

        await test.ReopenAsync(options => options.ReadFrom.Add(tier));
        var gate = new Gate();
        var f = test.DefineAsync("f", async (Digest name, CallContext _) =>
        {
            await (name == Digest.Of("running") ? gate.PassFirstAsync() : Task.CompletedTask);
            return "";
        });
        var outer = test.DefineAsync("outer", (int _, CallContext _) => f.GetAsync(Digest.Of("nested")).AsTask());
        var other = test.Define("other", (int n) => n);
        var unrelated = test.DefineAsync("unrelated", (int n, CallContext _) => other.GetAsync(n).AsTask());
        Request<string> F(string name) => f.For(Digest.Of(name));
        await using var session = test.Cache.OpenSession();
        await F("kept").GetAsync();
        await outer.GetAsync(1);
        await unrelated.GetAsync(1);
        await session.CallAsync(F("held") with { Reuse = Reuse.WhileHeld });
        await test.Cache.DeclareSameAsync(Digest.Of("kept"), Digest.Of("congruent"), "the same");
        var running = F("running").GetAsync();
        await gate.Reached;
        string[] forgotten = ["remote", "nested", "held", "congruent", "running"];
        foreach (var name in forgotten.Concat(Enumerable.Range(0, 1001).Select(n => $"{n}")))
        {
            await test.Cache.ForgetAsync(F(name).Call);
        }

        await test.Cache.PruneAsync([new() { MaxBytes = Cap }]);
        gate.Open();
        await running;

        Assert.InRange(test.Cache.Count("floors"), 0, 300);
        foreach (var name in forgotten)
        {
            Assert.Equal((name, Outcome.WouldRun), (name, (await session.PeekAsync(F(name))).Outcome));
        }

        Assert.Equal(Outcome.WouldRun, (await session.PeekAsync(outer.For(1))).Outcome);
        Assert.Equal(Outcome.Hit, (await session.PeekAsync(F("kept"))).Outcome);
        Assert.Equal(Outcome.Hit, (await session.PeekAsync(unrelated.For(1))).Outcome);
        await outer.GetAsync(1);
        Assert.Equal(Outcome.Hit, (await session.PeekAsync(outer.For(1))).Outcome);
    }

    [Fact]
    public async Task A_run_key_that_has_ended_does_not_come_back_when_its_record_is_dropped()
    {
        await using var test = new TestCache();
        var inner = test.Define("inner", (int n) => n, new() { Lifetime = TimeSpan.FromMinutes(1) });
        var key = test.DefineAsync("key", async (int n, CallContext call) => call.RunKey + await inner.GetAsync(n));
        var (expired, forgotten) = (await key.GetAsync(-1), await key.GetAsync(-2));
        await test.Cache.ForgetAsync(key.For(-2).Call);
        test.Time.Advance(TimeSpan.FromMinutes(2));
        for (var n = 0; n < 600; n++)
        {
            await (key.For(n) with { Force = true }).GetAsync();
        }

        await test.Cache.PruneAsync([new() { MaxBytes = Cap }]);

        Assert.InRange(test.Cache.Count("run_keys"), 0, 300);
        Assert.NotEqual(expired, await key.GetAsync(-1));
        Assert.NotEqual(forgotten, await key.GetAsync(-2));
    }

    [Fact]
    [Trait("Rule", "OBS-1")]
    public async Task A_miss_gives_as_its_reason_whichever_came_last_of_a_prune_and_a_forget()
    {
        await using var test = new TestCache();
        var f = test.Define("f", (int n) => n, new() { Lifetime = TimeSpan.FromMinutes(1) });
        async Task<Reason> RunAsync() => (await test.Cache.CallAsync(f.For(1))).Explanation.Reason;

        Assert.Equal(Reason.New, await RunAsync());
        await test.Cache.PruneAsync(Everything);
        await test.Cache.ForgetAsync(f.For(1).Call);
        Assert.Equal(Reason.Forgotten, await RunAsync());
        await test.Cache.PruneAsync(Everything);
        Assert.Equal(Reason.Evicted, await RunAsync());
        test.Time.Advance(TimeSpan.FromMinutes(1));
        await test.Cache.PruneAsync(Everything);
        Assert.Equal(Reason.Expired, await RunAsync());
    }
}
