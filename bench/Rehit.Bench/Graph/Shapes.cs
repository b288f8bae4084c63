namespace Rehit.Bench.Graph;

/// <summary>
/// The shapes of graph that make careless caches quadratic or overflow their stack, built through the public API.
/// </summary>
internal static class Shapes
{
    public static readonly OperationOptions Pure = new() { Deterministic = true, Lazy = true };

    /// <summary>Two towers of lazy calls on different bases, which a declaration about the bases joins level by level.</summary>
    public static async Task<Steps> TowersAsync(int height, bool diamonds)
    {
        using var scratch = new Scratch();
        await using var cache = Cache.Open(scratch.PathOf("store"), new CacheOptions { AutoPrune = false });
        var start = cache.Define("start", 1, (Digest _, CallContext _) => Task.FromResult(0), Pure);
        var step = cache.Define("step", 1, ((string, Cached<int>[]) _, CallContext _) => Task.FromResult(0), Pure);
        var (steps, session, x, y) = (new Steps(), cache.OpenSession(), Digest.Of("x"), Digest.Of("y"));
        Cached<int> p = null!, q = null!;
        await steps.TimeAsync("build two", async () => (p, q) = (await TowerAsync(x), await TowerAsync(y)));
        await CallAsync("top", p);

        await steps.TimeAsync("repair", async () => await cache.DeclareSameAsync(x, y, "same"));
        Measure.Check(await HitsAsync("top", q), "the repair did not reach the top");
        await steps.TimeAsync("withdraw", async () => await cache.WithdrawAsync(x, y));
        Measure.Check(!await HitsAsync("top", q), "the withdrawal did not reach the top");

        await steps.TimeAsync("store one", async () => await session.CallAsync(step.For(("top", [p]))));
        Measure.Check(cache.Owners.Snapshot().Count > 2 * height, "the towers were not held");
        await steps.TimeAsync("release", async () => await session.DisposeAsync());
        Measure.Check(cache.Owners.Snapshot().Count == 0, "results were left in memory");
        await steps.TimeAsync("prune", async () => await cache.PruneAsync([new PrunePolicy { All = true }]));
        Measure.Check(!await cache.ListAsync().AnyAsync(), "results were left in the store");
        return steps;

        // The session keeps only the top, so that letting go of it releases the rest in one cascade.
        async Task<Cached<int>> TowerAsync(Digest basis)
        {
            var top = await session.CallAsync(start.For(basis) with { Reuse = Reuse.WhileHeld });
            for (var level = 0; level < height; level++)
            {
                Cached<int>[] below = diamonds ? [await CallAsync("left", top), await CallAsync("right", top)] : [top];
                var next = await CallAsync("next", below);
                foreach (var result in below.Append(top))
                {
                    await session.ReleaseAsync(result);
                }

                top = next;
            }

            return top;
        }

        ValueTask<Cached<int>> CallAsync(string name, params Cached<int>[] inputs) =>
            session.CallAsync(step.For((name, inputs)) with { Reuse = Reuse.WhileHeld });

        async Task<bool> HitsAsync(string name, Cached<int> input) =>
            (await session.PeekAsync(step.For((name, [input])))).Outcome == Outcome.Hit;
    }

    /// <summary>One class of many members, each declared and later withdrawn in a commit of its own.</summary>
    public static async Task<Steps> WideClassAsync(int members)
    {
        using var scratch = new Scratch();
        await using var cache = Cache.Open(scratch.PathOf("store"));
        var f = cache.Define("f", 1, (Digest _, CallContext _) => Task.FromResult(Guid.NewGuid()));
        var (steps, hub) = (new Steps(), Digest.Of("hub"));
        var leaves = Enumerable.Range(0, members).Select(i => Digest.Of($"{i}")).ToList();
        var first = await f.GetAsync(leaves[0]);

        await steps.TimeAsync("build", () => ForEachAsync(leaves, async leaf => await cache.DeclareSameAsync(hub, leaf, "same")));
        Measure.Check(await f.GetAsync(leaves[^1]) == first, "the members are not in one class");

        // Sorted, as they would be in a dump or a tidy file of declarations.
        leaves.Sort();
        await steps.TimeAsync(
            "withdraw leaf by leaf", () => ForEachAsync(leaves, async leaf => await cache.WithdrawAsync(leaf, hub)));
        Measure.Check(await f.GetAsync(hub) != first, "the class was not dissolved");
        return steps;
    }

    private static async Task ForEachAsync(List<Digest> leaves, Func<Digest, Task> work)
    {
        foreach (var leaf in leaves)
        {
            await work(leaf);
        }
    }
}
