using Rehit.Tests.Support;
using Nested = System.Collections.Generic.Dictionary<string, System.Collections.Generic.HashSet<int>>;

namespace Rehit.Tests.Calls;

/// <summary>A hit lists the entries of a dictionary or set as the miss did.</summary>
[Trait("Rule", "VAL-6")]
public class ResultOrderTests
{
    [Fact]
    public async Task The_order_is_kept_in_memory_on_disk_and_through_a_tier()
    {
        await using var test = new TestCache();
        var tier = Tier.Folder(Path.Join(test.Folder, "tier"));
        await test.ReopenAsync(options => options.PushTo = tier);
        async Task AssertOrderAsync(Cache cache)
        {
            for (var seed = 0; seed < 20; seed++)
            {
                var value = await test.Define<int, Nested>("f", Shuffled, on: cache).GetAsync(seed);
                Assert.Equal(Print(Shuffled(seed)), Print(value));
            }
        }

        await AssertOrderAsync(test.Cache);
        await AssertOrderAsync(test.Cache);
        await AssertOrderAsync(await test.ReopenAsync());
        await using var elsewhere = Cache.Open(null, new() { ReadFrom = { tier }, TimeProvider = test.Time });
        await AssertOrderAsync(elsewhere);

        Assert.Equal(20, test.Ran().Count);
    }

    [Fact]
    public async Task The_order_is_no_part_of_the_content()
    {
        await using var test = new TestCache();
        var f = test.Define("f", (string keys) => (object)keys.ToDictionary(key => $"{key}", key => (object)(int)key));
        await using var session = test.Cache.OpenSession();

        var (one, other) = (await session.CallAsync(f.For("ba")), await session.CallAsync(f.For("ab")));

        Assert.Equal(one.Content, other.Content);
        Assert.Equal(["b", "a"], ((Dictionary<string, object>)await session.GetAsync(one)).Keys);
        Assert.Equal(["a", "b"], ((Dictionary<string, object>)await session.GetAsync(other)).Keys);
    }

    [Fact]
    public async Task Lazy_work_gets_its_argument_in_the_order_given()
    {
        await using var test = new TestCache();

        var print = test.Define<Nested, string>("f", Print, new() { Lazy = true });

        Assert.Equal(Print(Shuffled(1)), await print.GetAsync(Shuffled(1)));
    }

    private static Nested Shuffled(int seed)
    {
        var random = new Random(seed);
        return Numbers(8).ToDictionary(key => $"{key}", _ => Numbers(4).ToHashSet());

        IEnumerable<int> Numbers(int most) => Enumerable.Range(0, random.Next(most) + 1).OrderBy(_ => random.Next());
    }

    private static string Print(Nested map) => string.Join(' ', map.Select(pair => $"{pair.Key}:{string.Join(',', pair.Value)}"));
}
