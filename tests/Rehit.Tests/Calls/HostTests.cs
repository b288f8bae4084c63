namespace Rehit.Tests.Calls;

/// <summary>What a program that is built on the cache needs of it.</summary>
public class HostTests : CacheTests
{
    private sealed record Job(string Command, Dictionary<string, string> Env, Tree Files);

    [Fact]
    [Trait("Rule", "HOST-1")]
    public async Task A_call_is_built_from_named_parts_and_the_store_keeps_no_long_argument()
    {
        var document = string.Concat(Enumerable.Repeat("private-document ", 20));
        var f = Fresh<Dictionary<string, string>>("f");

        var first = await f.GetAsync(new() { ["model"] = "m", ["prompt"] = document });
        await CallAsync(Fresh<string>("lazy", Lazy).For(document.Replace("private", "pending")));

        Assert.Equal(first, await f.GetAsync(new() { ["prompt"] = document, ["model"] = "m" }));
        Assert.False(await StoreHoldsAsync("private-document"));
        Assert.True(await StoreHoldsAsync("pending-document"));
    }

    [Fact]
    [Trait("Rule", "HOST-2")]
    public async Task Descriptions_and_labels_are_not_keyed_and_select_results()
    {
        var labels = new Dictionary<string, string> { ["step"] = "build" };
        var labelled = Text().For("a") with { Description = "the first", Labels = labels };
        AssertHit(Reason.Exact, await CallAsync(labelled), await TextAsync("a"));
        await TextAsync("b");
        await RestartAsync();

        var entry = await Cache.ListAsync().SingleAsync(result => result.Labels.GetValueOrDefault("step") == "build");
        await Cache.PinAsync(entry.Id);
        await PruneAllAsync();

        Assert.Equal("the first", (await Cache.ListAsync().SingleAsync()).Description);
        await Cache.UnpinAsync(entry.Id);
    }

    [Fact]
    [Trait("Rule", "HOST-3")]
    public async Task A_body_may_count_work_that_was_done_before_it_began()
    {
        var late = Cache.Define("late", 1, (int number, CallContext call) =>
        {
            call.AddRunTime(TimeSpan.FromHours(2));
            return Task.FromResult(number);
        });

        await late.GetAsync(1);

        Assert.InRange((await Cache.ListAsync().SingleAsync()).RunTime, TimeSpan.FromHours(2), TimeSpan.FromHours(3));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    [Trait("Rule", "HOST-3")]
    public async Task A_body_may_require_a_token_or_decline_and_its_caller_still_gets_the_value(bool declines)
    {
        var request = Test.DefineAsync("f", (string text, CallContext call) =>
        {
            call.Require(call.Session.Bind("/home/project"));
            call.Limit(declines ? Reuse.None : Reuse.Retained);
            return Task.FromResult(text);
        }).For("a");

        Assert.Equal(("a", "a"), (await ValueAsync(request), await request.GetAsync()));

        Assert.Null(await Session.FindAsync(request));
        Session.Bind("/home/project");
        Assert.Equal(declines, await Session.FindAsync(request) is null);
    }

    [Fact]
    [Trait("Rule", "HOST-4")]
    public async Task A_request_takes_the_first_accepted_answer_and_records_nothing()
    {
        var f = Fresh<int>("f");
        var (_, second) = (await CallAsync(f.For(1)), await CallAsync(f.For(2)));

        (Call, string)[] accepted = [(f.For(3).Call, "absent"), (second.Call, "as good"), (f.For(1).Call, "older")];
        var hit = await CallAsync(f.For(0) with { Accepts = accepted });

        AssertHit(Reason.Declared, second, hit);
        Assert.EndsWith("as good", Assert.Single(hit.Explanation.Details));
        Assert.Null(await Session.FindAsync(f.For(0)));
    }

    [Fact]
    [Trait("Rule", "HOST-4")]
    public async Task An_operation_can_accept_the_answers_of_another_version()
    {
        var first = await Fresh<int>("f").GetAsync(1);
        await RestartAsync();
        var next = Test.Define(
            "f", (int _) => Guid.Empty, new() { AcceptVersions = { [1] = "only logging changed" } }, version: 2);

        Assert.Equal((first, first), (await next.GetAsync(1), await next.GetAsync(1)));
        await RestartAsync();
        Assert.Equal(Guid.Empty, await Test.Define("f", (int _) => Guid.Empty, version: 2).GetAsync(1));
    }

    [Fact]
    [Trait("Rule", "HOST-5")]
    public async Task A_rejected_hit_is_a_miss_with_its_reason()
    {
        var request = Fresh<int>("f").For(1);
        var first = await request.GetAsync();
        var checking = request with { Reject = (value, _) => new(value == first ? "its file is gone" : null) };

        var second = await CallAsync(checking);

        AssertServed(Outcome.Ran, Reason.Rejected, second);
        Assert.Equal(["its file is gone"], second.Explanation.Details);
        AssertHit(Reason.Exact, second, await CallAsync(checking));
    }

    [Fact]
    [Trait("Rule", "HOST-5")]
    public async Task A_check_that_turns_down_every_hit_still_gets_the_new_value()
    {
        var request = Fresh<int>("f").For(1) with { Reject = (_, _) => new("never") };

        Assert.NotEqual(await request.GetAsync(), await request.GetAsync());
    }

    [Fact]
    [Trait("Rule", "HOST-7")]
    [Trait("Rule", "OBS-7")]
    public void A_saved_call_is_compared_part_by_part_down_to_files()
    {
        var platform = "x64";
        var f = Fresh<Job>("f", new() { Implicit = { ["platform"] = () => platform } });
        var files = new Tree(new TreeEntry("a.c", new Blob(X)), new TreeEntry("b.c", new Blob(Y)));
        var before = f.For(new("cc", new() { ["CC"] = "gcc", ["OLD"] = "1" }, files)).Call;
        platform = "arm64";
        var after = f.For(new("cc", new() { ["CC"] = "clang" }, files.With(new TreeEntry("b.c", new Blob(Z))))).Call;

        var saved = Call.Load(before.Save());

        Assert.Empty(before.Diff(saved));
        Assert.Equal(
            ["$implicit/platform", "Env/CC", "Env/OLD", "Files/b.c"],
            after.Diff(saved).Select(difference => string.Join('/', difference.Path)).Order(StringComparer.Ordinal));
        Assert.Equal(CacheError.Damaged, Assert.Throws<CacheException>(() => Call.Load(before.Save().AsSpan(1))).Error);
    }
}
