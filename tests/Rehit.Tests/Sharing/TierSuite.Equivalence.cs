namespace Rehit.Tests.Sharing;

// What machines may, and may not, learn from each other about their inputs.
public abstract partial class TierSuite
{
    private static readonly Digest X = Digest.Of("x"), Y = Digest.Of("y");

    [Theory]
    [Trait("Rule", "TIER-3")]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Machines_that_reach_equal_content_in_different_ways_hit(bool lazily)
    {
        Assert.Equal(await CallAsync(Pusher(), "download"), await CallAsync(Reader(), "unpack"));

        async Task<int> CallAsync(Cache on, string way)
        {
            await using var session = on.OpenSession();
            var make = Team.Define(on, way, (int _, CallContext _) => Task.FromResult("same"), new() { Lazy = lazily });
            var input = await session.CallAsync(make.For(1));
            await session.GetAsync(input);
            return await RollOnAsync(on, session, input);
        }
    }

    [Fact]
    [Trait("Rule", "TIER-3")]
    [Trait("Rule", "TIER-4")]
    public async Task An_extra_digest_serves_only_machines_whose_input_carries_it()
    {
        var value = await CallAsync(Pusher(), "gzip", X);

        Assert.Equal(value, await CallAsync(Pusher(), "zstd", X));
        Assert.NotEqual(value, await CallAsync(Reader(), "zstd", null));
        Assert.Equal(value, await CallAsync(Reader(), "gzip", null));

        async Task<int> CallAsync(Cache on, string text, Digest? extra)
        {
            await using var session = on.OpenSession();
            var echo = Team.Define(on, "echo", (string same, CallContext _) => Task.FromResult(same));
            var input = await session.CallAsync(
                echo.For(text) with { Digests = extra is null ? [] : [("unpacked", extra.Value)] });
            return await RollOnAsync(on, session, input);
        }
    }

    [Fact]
    [Trait("Rule", "TIER-3")]
    [Trait("Rule", "TIER-4")]
    public async Task Pending_work_taught_answers_volumes_and_calls_on_unknown_content_stay_at_home()
    {
        var pusher = Pusher();
        await using var session = pusher.OpenSession();
        var pending = await session.CallAsync(Team.Roll<string>(pusher, "lazy", new() { Lazy = true }).For("x"));
        var volume = Team.Define(pusher, "volume", (int _, CallContext call) => Task.FromResult(call.CreateVolume()));

        Cached[] results =
        [
            pending,
            await session.CallAsync(Team.Roll<Cached<int>>(pusher).For(pending)),
            await session.AddAsync(Team.Roll<string>(pusher, "attached").For("x"), 7),
            await session.CallAsync(volume.For(1)),
        ];
        await Task.WhenAll(results.Select(result => pusher.PushAsync(result.Call).AsTask()));

        Assert.Empty(Shared.Writes);
    }

    [Fact]
    [Trait("Rule", "TIER-3")]
    public async Task A_call_that_cannot_be_shared_asks_the_tier_nothing()
    {
        var reader = Reader();
        await using var session = reader.OpenSession();
        var pending = await session.CallAsync(Team.Roll<string>(reader, "lazy", new() { Lazy = true }).For("x"));
        Shared.Reads.Clear();

        await session.CallAsync(Team.Roll<Cached<int>>(reader).For(pending));
        await Team.Roll<int>(reader, "shared").GetAsync(1);

        // The record and the floor of the second call.
        Assert.Equal(2, Shared.Reads.Count);
    }

    [Fact]
    [Trait("Rule", "TIER-4")]
    public async Task A_declaration_reaches_no_other_machine_by_any_way()
    {
        var pusher = Pusher();
        await pusher.DeclareSameAsync(X, Y, "a guess");
        var value = await Team.Roll<Digest>(pusher).GetAsync(X);
        Assert.Equal(value, await Outer(pusher).GetAsync(Y));
        await pusher.PushAsync(Team.Roll<Digest>(pusher).For(Y).Call);
        await pusher.FlushAsync();

        Assert.Equal(value, await Team.Roll<Digest>(Reader()).GetAsync(X));
        Assert.NotEqual(value, await Team.Roll<Digest>(Reader()).GetAsync(Y));
        Assert.NotEqual(value, await Outer(Reader()).GetAsync(Y));

        Operation<Digest, int> Outer(Cache on) =>
            Team.Define(on, "outer", (Digest input, CallContext _) => Team.Roll<Digest>(on).GetAsync(input).AsTask());
    }

    [Fact]
    [Trait("Rule", "TIER-4")]
    public async Task Conflicting_answers_of_two_machines_do_not_become_equivalent()
    {
        var reader = Reader();
        var first = await ChainAsync(reader);
        await reader.ForgetAsync(Source(reader).For("x").Call);
        var pusher = Pusher();
        await Source(pusher).GetAsync("x");
        await pusher.FlushAsync();
        Team.Ran();

        Assert.NotEqual(first, await ChainAsync(reader));
        Assert.Equal(["roll"], Team.Ran());

        Operation<string, int> Source(Cache on) => Team.Roll<string>(on, "source", new() { Deterministic = true });

        async Task<int> ChainAsync(Cache on)
        {
            await using var session = on.OpenSession();
            var input = await session.CallAsync(Source(on).For("x"));
            return await session.GetAsync(await session.CallAsync(Team.Roll<Cached<int>>(on, version: 2).For(input)));
        }
    }

    [Fact]
    [Trait("Rule", "TIER-4")]
    [Trait("Rule", "VAL-2")]
    public async Task Embedded_results_travel_with_their_parent_once_they_are_finished()
    {
        var (made, imported) = (await CallAsync(Pusher()), await CallAsync(Team.Machine(read: [Shared], store: "b")));

        Assert.Equal(made, imported);
        Assert.Equal(made, await CallAsync(Team.Machine(store: "b")));
        Assert.Equal(["pair", "lazy"], Team.Ran());

        async Task<(Digest, int, int)> CallAsync(Cache on)
        {
            await using var session = on.OpenSession();
            var lazy = Team.Roll<string>(on, "lazy", new() { Lazy = true });
            var pair = Team.Define(on, "pair", async (string text, CallContext call) =>
            {
                var child = await call.Session.CallAsync(lazy.For(text));
                await call.Session.GetAsync(child);
                return (Left: child, Right: child);
            });
            var parent = await session.CallAsync(pair.For("x"));
            var (left, right) = await session.GetAsync(parent);
            await on.FlushAsync();
            return (parent.Identity, await session.GetAsync(left), await session.GetAsync(right));
        }
    }

    private async Task<int> RollOnAsync(Cache on, Session session, Cached<string> input)
    {
        var result = await session.CallAsync(Team.Roll<Cached<string>>(on).For(input));
        await (on.HasTierToPushTo ? on.PushAsync(result.Call) : default);
        return await session.GetAsync(result);
    }
}
