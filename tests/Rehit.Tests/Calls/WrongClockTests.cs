using Rehit.Tests.Support;

namespace Rehit.Tests.Calls;

/// <summary>What was recorded while the clock was a year ahead, after the clock is corrected.</summary>
[Trait("Rule", "TTL-8")]
public class WrongClockTests
{
    private static readonly TimeSpan Hour = TimeSpan.FromHours(1), Year = TimeSpan.FromDays(365);

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task An_answer_with_a_lifetime_runs_again_and_one_without_still_hits(bool reopen)
    {
        await using var test = new TestCache();
        async Task AskAsync()
        {
            var inner = test.Define("inner", (int n) => n, new() { Lifetime = Hour });
            await test.DefineAsync("outer", (int n, CallContext _) => inner.GetAsync(n).AsTask()).GetAsync(1);
            await test.Define("lasting", (int n) => n).GetAsync(1);
            await (test.Define("asked", (int n) => n).For(1) with { Lifetime = Hour }).GetAsync();
        }

        await AskAsync();
        await AskAsync();
        test.Ran();
        test.Time.AdjustTime(test.Time.GetUtcNow() - Year);
        if (reopen)
        {
            await test.ReopenAsync();
        }

        await AskAsync();
        await AskAsync();

        Assert.Equal(["outer 1", "inner 1", "asked 1"], test.Ran());
    }

    [Fact]
    public async Task The_run_key_changes_too()
    {
        await using var test = new TestCache();
        var key = test.DefineAsync("f", (int _, CallContext call) => Task.FromResult(call.RunKey), new() { Lifetime = Hour });
        var before = await key.GetAsync(1);

        test.Time.AdjustTime(test.Time.GetUtcNow() - Year);

        Assert.NotEqual(before, await key.GetAsync(1));
    }

    [Fact]
    public async Task A_keep_period_spares_it_only_once_it_is_used_again()
    {
        await using var test = new TestCache();
        var f = test.Define("f", (int n) => n);
        await f.GetAsync(1);
        await f.GetAsync(2);
        test.Time.AdjustTime(test.Time.GetUtcNow() - Year);
        await f.GetAsync(2);

        var removed = await test.Cache.PruneAsync([new() { All = true, KeepFor = Hour }]);

        Assert.Equal(f.For(1).Call, Assert.Single(removed).Call);
    }
}
