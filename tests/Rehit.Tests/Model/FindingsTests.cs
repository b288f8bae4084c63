using Rehit.Tests.Support;

namespace Rehit.Tests.Model;

/// <summary>Short forms of histories that are too rare for every run of the model test to meet.</summary>
public class FindingsTests
{
    private static readonly Digest X = Digest.Of("x"), Y = Digest.Of("y"), Z = Digest.Of("z");

    [Fact]
    [Trait("Rule", "DISK-15")]
    public async Task A_forced_call_supersedes_a_congruent_answer_in_the_memory_of_another_process()
    {
        await using var test = new TestCache();
        var other = test.OpenAnother();
        var (here, there) = (test.Define("f", (Digest _) => "new"), test.Define("f", (Digest _) => "old", on: other));
        await using var session = other.OpenSession();
        await session.CallAsync(there.For(Y) with { Reuse = Reuse.WhileHeld });
        await test.Cache.DeclareSameAsync(X, Y, "same");
        await (here.For(X) with { Force = true }).GetAsync();

        Assert.Equal("new", await there.GetAsync(Y));
        Assert.Equal(["f", "f"], test.Ran());
    }

    [Fact]
    [Trait("Rule", "HOST-4")]
    public async Task An_answer_below_the_floor_of_an_accepted_call_does_not_hide_a_later_one()
    {
        await using var test = new TestCache();
        var (f, g) = (test.Define("f", (Digest input) => input == Y ? "old" : "new"), test.Define("g", (int _) => "ran"));
        await f.GetAsync(Y);
        await test.Cache.ForgetAsync(f.For(X).Call);
        await f.GetAsync(Z);
        await test.Cache.DeclareSameAsync(X, Y, "same");
        await test.Cache.DeclareSameAsync(X, Z, "same");

        Assert.Equal("new", await (g.For(0) with { Accepts = [(f.For(X).Call, "as good")] }).GetAsync());
    }

    [Fact]
    [Trait("Rule", "TTL-4")]
    public async Task A_call_on_a_lazy_input_still_hits_when_what_that_input_read_has_expired()
    {
        await using var test = new TestCache();
        var fetch = test.Define("fetch", (int _) => "page", new() { Lifetime = TimeSpan.FromMinutes(1) });
        var source = test.DefineAsync("source", async (int _, CallContext _) => await fetch.GetAsync(0), new() { Lazy = true });
        var step = test.Define("step", (Cached<string> _) => "built", new() { Lazy = true });
        await using var session = test.Cache.OpenSession();
        var input = await session.CallAsync(source.For(0));
        await session.GetAsync(input);
        var first = await session.CallAsync(step.For(input));
        test.Time.Advance(TimeSpan.FromMinutes(2));

        Assert.Equal(first.Id, (await session.CallAsync(step.For(input))).Id);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    [Trait("Rule", "LOOK-1")]
    [Trait("Rule", "EQ-10")]
    public async Task An_answer_of_its_own_ends_the_copy_of_what_a_call_had_borrowed(bool fromOlderVersion)
    {
        await using var test = new TestCache();
        var (own, lender) = (Digest.Of("own"), fromOlderVersion ? Digest.Of("own") : X);
        await test.Cache.DeclareSameAsync(own, X, "same");
        await test.Define("f", (Digest _) => "borrowed", version: fromOlderVersion ? 1 : 2).GetAsync(lender);
        var options = new OperationOptions { AcceptVersions = { [1] = "as good" } };
        var f = test.Define("f", (Digest _) => "ran", options, await test.ReopenAsync(), version: 2);
        Assert.Equal(("borrowed", "borrowed"), (await f.GetAsync(own), await f.GetAsync(own)));

        var other = test.OpenAnother();
        await using var session = other.OpenSession();
        var taught = await session.CallAsync(test.Define("text", (string text) => text, on: other).For("taught"));
        await session.TeachAsync(test.Define("f", (Digest _) => "ran", options, other, version: 2).For(own), taught);

        Assert.Equal("taught", await f.GetAsync(own));
    }

    [Fact]
    [Trait("Rule", "TTL-7")]
    public async Task The_sweep_drops_the_copy_in_memory_of_an_expired_answer()
    {
        await using var test = new TestCache();
        await test.Define("brief", (int n) => n, new() { Lifetime = TimeSpan.FromMinutes(1) }).GetAsync(0);
        await test.Define("lasting", (int n) => n).GetAsync(0);
        Assert.Equal(2, test.Cache.WorkingSet.Count);

        test.Time.Advance(TimeSpan.FromMinutes(10));
        Assert.Equal(1, test.Cache.WorkingSet.Count);
    }

    [Fact]
    [Trait("Rule", "EQ-6")]
    public async Task An_import_for_an_accepted_call_takes_neither_the_inputs_nor_the_promises_of_the_request()
    {
        await using var pusher = new TestCache();
        var shared = Directory.CreateDirectory(Path.Join(pusher.Folder, "shared")).FullName;
        await pusher.ReopenAsync(options => options.PushTo = Tier.Folder(shared));
        await pusher.Define("random", (Digest _) => "theirs").GetAsync(X);
        await pusher.Cache.FlushAsync();

        await using var test = new TestCache(options => options.ReadFrom.Add(Tier.Folder(shared)));
        var random = test.Define("random", (Digest _) => "mine");
        var pure = test.Define("pure", (Cached<int> _) => "ran", new() { Deterministic = true });
        await using var session = test.Cache.OpenSession();
        var secret = await session.CallAsync(test.Define("secret", (int n) => n).For(0) with { Reuse = Reuse.Session });
        await session.CallAsync(pure.For(secret) with { Accepts = [(random.For(X).Call, "as good")] });

        Assert.False(Assert.Single(test.Cache.Store.Index.Read(db => db.Graph.AllTerms())).Deterministic);
        Assert.Null((await session.CallAsync(random.For(X))).Explanation.Tier);
        Assert.Equal("theirs", await random.GetAsync(X));
        Assert.Equal(["secret 0"], test.Ran());
    }
}
