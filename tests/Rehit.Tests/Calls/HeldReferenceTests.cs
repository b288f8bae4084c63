using System.Collections.Concurrent;
using Rehit.Tests.Support;

namespace Rehit.Tests.Calls;

/// <summary>Handles and tokens inside values that have no codec.</summary>
[Trait("Rule", "MEM-3")]
public class HeldReferenceTests
{
    private static readonly OperationOptions WhileHeld = new() { Reuse = Reuse.WhileHeld };

    public static TheoryData<string> Places => ["member", "private", "list", "dictionary", "tuple", "cycle"];

    [Theory]
    [MemberData(nameof(Places))]
    public async Task A_handle_keeps_its_result_alive_while_another_session_holds_the_value(string place)
    {
        await using var test = new TestCache();
        var resource = new MemoryStream();
        var service = test.Define("service", (int _) => default(Service), WhileHeld).For(1);
        var (first, second) = (test.Cache.OpenSession(), test.Cache.OpenSession());
        var child = await first.CallAsync(test.Define("child", (int _) => resource, WhileHeld).For(1));
        await first.AddAsync(service, new Service(Put(child, place), Stream.Null));
        await second.CallAsync(service);

        await first.DisposeAsync();
        Assert.True(resource.CanRead);

        await second.DisposeAsync();
        Assert.False(resource.CanRead);
    }

    [Theory]
    [MemberData(nameof(Places))]
    public async Task A_token_keeps_the_value_from_sessions_that_have_not_bound_it(string place)
    {
        await using var test = new TestCache();
        var (first, bound, stranger) = (test.Cache.OpenSession(), test.Cache.OpenSession(), test.Cache.OpenSession());
        var token = first.Bind("socket");
        bound.Bind("socket");
        var service = test.Define("service", (int _) => new Service(Put(token, place), Stream.Null), WhileHeld).For(1);
        await first.CallAsync(service);

        Assert.NotNull(await bound.FindAsync(service));
        Assert.Equal(Reason.Token, (await stranger.PeekAsync(service)).Reason);
    }

    [Fact]
    public async Task A_dead_handle_and_a_session_in_a_value_restrict_nothing()
    {
        await using var test = new TestCache();
        var (first, second) = (test.Cache.OpenSession(), test.Cache.OpenSession());
        first.Bind("unrelated", first.Bind("token"));
        var dead = await first.CallAsync(test.Define("child", (int n) => n, WhileHeld).For(1));
        await first.ReleaseAsync(dead);
        var service = test.Define("service", (int _) => new Service((dead, first), Stream.Null), WhileHeld).For(1);

        await first.CallAsync(service);

        Assert.NotNull(await second.FindAsync(service));
    }

    private static object Put(object reference, string place)
    {
        List<object> cycle = [reference];
        cycle.Add(cycle);
        return place switch
        {
            "member" => reference,
            "private" => new Wrapper(reference),
            "list" => new List<object[]> { new[] { reference } },
            "dictionary" => new ConcurrentDictionary<string, object> { ["a"] = reference },
            "tuple" => (1, KeyValuePair.Create(2, reference)),
            _ => cycle,
        };
    }

    private sealed record Service(object Part, Stream Socket);

    private sealed class Wrapper(object inner)
    {
        public override string ToString() => inner.ToString();
    }
}
