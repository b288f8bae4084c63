namespace Rehit.Tests.Calls;

/// <summary>Results whose work waits until somebody needs the value.</summary>
public class LazyTests : CacheTests
{
    private readonly Gate _gate = new();

    [Fact]
    [Trait("Rule", "LAZY-1")]
    [Trait("Rule", "DISK-9")]
    public async Task Finding_passing_pinning_and_storing_a_lazy_result_do_not_evaluate_it()
    {
        var pending = await CallAsync(Text("lazy", Lazy).For("a"));
        await CallAsync(Fresh<Cached<string>>("f").For(pending));
        await Cache.PinAsync(pending.Id);
        await Cache.UnpinAsync(pending.Id);
        await DumpTextAsync();
        await RestartAsync();

        var again = await CallAsync(Text("lazy", Lazy).For("a"));

        AssertHit(Reason.Exact, pending, again);
        Assert.True(again.IsPending);
        AssertRan("f");
        Assert.Equal("a", await Session.GetAsync(again));
        Assert.False(again.IsPending);
        await RestartAsync();
        Assert.Equal("a", await Session.GetAsync(again));
        AssertRan("lazy a");
    }

    [Fact]
    [Trait("Rule", "LAZY-2")]
    public async Task Work_runs_once_for_all_with_its_own_call_and_outlives_its_starter()
    {
        using var leaving = new CancellationTokenSource();
        var other = Test.OpenAnother();
        var (pending, starter) = (await CallAsync(Define(Cache)), Open());
        var started = starter.GetAsync(pending, leaving.Token).AsTask();
        await _gate.Reached;
        var (joined, elsewhere) = (Session.GetAsync(pending), Define(other).GetAsync());

        await leaving.CancelAsync();
        await CancelledAsync(started);
        await starter.DisposeAsync();
        _gate.Open();

        Assert.Equal([pending.Call.Key], new[] { await joined, await elsewhere, await Session.GetAsync(pending) }.Distinct());
        AssertRan("f 1");

        Request<string> Define(Cache on) => Test.DefineAsync("f", async (int _, CallContext call) =>
        {
            await _gate.PassAsync(call.CancellationToken);
            return call.Call.Key;
        }, Lazy, on).For(1);
    }

    [Fact]
    [Trait("Rule", "LAZY-3")]
    public async Task A_failure_leaves_the_result_pending_and_success_is_permanent()
    {
        var fails = true;
        var pending = await CallAsync(Test.Define("f", (int _) => fails ? throw new IOException() : Guid.NewGuid(), Lazy).For(1));

        await Assert.ThrowsAsync<IOException>(async () => await Session.GetAsync(pending));

        Assert.True(pending.IsPending);
        fails = false;
        Assert.Equal(await Session.GetAsync(pending), await Open().GetAsync(pending));
        AssertRan("f 1", "f 1");
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    [Trait("Rule", "LAZY-3")]
    [Trait("Rule", "LAZY-6")]
    public async Task A_caller_who_comes_while_cancelled_work_winds_down_retries_and_its_value_stays(bool oldWorkFails)
    {
        using var leaving = new CancellationTokenSource();
        var pending = await CallAsync(Test.DefineAsync("f", async (int _, CallContext call) =>
        {
            await _gate.PassFirstAsync();
            return !call.CancellationToken.IsCancellationRequested ? "second" : oldWorkFails ? throw new IOException() : "first";
        }, Lazy).For(1));
        var cancelled = Session.GetAsync(pending, leaving.Token).AsTask();
        await _gate.Reached;
        await leaving.CancelAsync();
        await CancelledAsync(cancelled);

        Assert.Equal("second", await Session.GetAsync(pending));

        _gate.Open();
        await UntilAsync(() => Cache.Running.List().Count == 0);
        Assert.Equal("second", await Session.GetAsync(pending));
    }

    [Fact]
    [Trait("Rule", "LAZY-3")]
    [Trait("Rule", "LAZY-6")]
    public async Task Work_that_is_abandoned_just_before_its_commit_does_not_replace_the_next_value()
    {
        using var leaving = new CancellationTokenSource();
        await RestartAsync(options => options.AddCodec(1, (Resource _) =>
        {
            _gate.PassFirstAsync().Wait();
            return "data";
        }, NewResource));
        var attempts = 0;
        var pending = await CallAsync(Test.Define("f", (int _) => NewResource($"{++attempts}"), Lazy).For(1));
        var cancelled = Session.GetAsync(pending, leaving.Token).AsTask();
        await _gate.Reached;
        await leaving.CancelAsync();
        await CancelledAsync(cancelled);
        var second = await Session.GetAsync(pending);

        _gate.Open();
        await UntilAsync(() => Cache.Running.List().Count == 0);

        Assert.Same(second, await Session.GetAsync(pending));
        AssertRan("f 1", "f 1", "release 1");
    }

    [Fact]
    [Trait("Rule", "LAZY-4")]
    public async Task Only_the_dependencies_asked_for_are_evaluated_and_they_run_together()
    {
        Gate[] gates = [new(), new(), new()];
        var leaf = Test.DefineAsync("leaf", async (int n, CallContext _) =>
        {
            await gates[n].PassAsync();
            return n;
        }, Lazy);
        var sum = Test.DefineAsync("sum", async (Cached<int>[] leaves, CallContext call) =>
            (await Task.WhenAll(leaves[1..].Select(item => call.Session.GetAsync(item).AsTask()))).Sum(), Lazy);
        var total = ValueAsync(sum.For(await Task.WhenAll(Enumerable.Range(0, 3).Select(n => CallAsync(leaf.For(n))))));

        await Task.WhenAll(gates[1].Reached, gates[2].Reached);
        Array.ForEach(gates, gate => gate.Open());

        Assert.Equal(3, await total);
        AssertRan("sum", "leaf 1", "leaf 2");
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    [Trait("Rule", "LAZY-5")]
    public async Task Work_that_needs_its_own_result_fails(bool directly)
    {
        Operation<int, int> f = null;
        f = Test.DefineAsync("f", (int n, CallContext _) => f.GetAsync(directly ? n : 1 - n).AsTask(), Lazy);

        var message = await FailsAsync(CacheError.Recursion, () => f.GetAsync(0).AsTask());

        Assert.Contains($"evaluating {f.For(0)}", message);
        Assert.True((await CallAsync(f.For(0))).IsPending);
    }

    [Fact]
    [Trait("Rule", "LAZY-6")]
    public async Task Work_whose_value_was_lost_gives_a_new_result_with_no_downstream_answers()
    {
        var (old, downstream) = await PlayAsync();
        await RestartAsync();
        Define();

        await FailsAsync(CacheError.NotFound, async () => await Session.GetAsync(old));
        var (again, fresh) = await PlayAsync();

        Assert.NotEqual(old.Identity, again.Identity);
        Assert.NotEqual(downstream, fresh);
        AssertWarned(CacheError.Unencodable, CacheError.Unencodable);

        Request<Resource> Define() => Test.Define("open", (string name) => NewResource(name), Lazy).For("a");

        async Task<(Cached<Resource>, Guid)> PlayAsync()
        {
            var result = await CallAsync(Define());
            await Session.GetAsync(result);
            return (result, await Fresh<Cached<Resource>>("f").GetAsync(result));
        }
    }

    [Fact]
    [Trait("Rule", "LAZY-6")]
    public async Task Work_whose_value_only_another_process_has_is_not_done_again_under_its_identity()
    {
        var other = Test.OpenAnother();
        var pending = await CallAsync(Define(Cache));
        await ValueAsync(Define(other), Open(other));

        await FailsAsync(CacheError.NotFound, async () => await Session.GetAsync(pending));
        AssertRan("open a");
        AssertWarned(CacheError.Unencodable);

        Request<Resource> Define(Cache on) => Test.Define("open", (string name) => NewResource(name), Lazy, on).For("a");
    }

    [Fact]
    [Trait("Rule", "LAZY-7")]
    public async Task Pending_work_keeps_what_it_refers_to_across_a_restart()
    {
        var input = await CallAsync(Text("input", WhileHeld).For("a"));
        var pending = await CallAsync(Shout().For(input));
        await RestartAsync();
        await Cache.PruneAsync();

        await FailsAsync(CacheError.NotFound, async () => await Session.GetAsync(pending));
        Shout();

        Assert.Equal("a!", await Session.GetAsync(pending));

        Operation<Cached<string>, string> Shout() =>
            Test.DefineAsync(
                "shout", async (Cached<string> text, CallContext call) => await call.Session.GetAsync(text) + "!", Lazy);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    [Trait("Rule", "LAZY-7")]
    public async Task Pending_work_that_is_not_defined_is_a_miss_for_what_embeds_it(bool evaluated)
    {
        var pending = await CallAsync(Text("lazy", Lazy).For("a"));
        await CallAsync(Embedding());
        await (evaluated ? Session.GetAsync(pending).AsTask() : Task.CompletedTask);
        await RestartAsync();

        Assert.Equal(evaluated, await Session.FindAsync(Embedding()) is not null);
        Text("lazy", Lazy);
        Assert.NotNull(await Session.FindAsync(Embedding()));

        Request<Box<string>> Embedding() => Test.Define("box", (int _) => new Box<string>(pending)).For(1);
    }

    [Fact]
    [Trait("Rule", "LAZY-1")]
    [Trait("Rule", "EQ-11")]
    public async Task Lazy_work_can_give_another_calls_result()
    {
        var open = Resources();
        var options = new OperationOptions { Lazy = true, Reuse = Reuse.WhileHeld };
        var alias = Cache.Define(
            "alias", 1, (string name, CallContext call) => call.Session.CallAsync(open.For(name)).AsTask(), options);

        Assert.Same(await ValueAsync(alias.For("a")), await ValueAsync(open.For("a")));

        await CloseAsync();
        AssertRan("open a", "release a");
    }

    [Fact]
    [Trait("Rule", "LAZY-2")]
    [Trait("Rule", "RES-4")]
    public async Task Work_that_uses_a_secret_gives_its_value_only_to_sessions_that_have_it()
    {
        var owner = Open();
        var token = owner.Bind("key", "hunter2");
        var request = Test.DefineAsync("f", (int _, CallContext call) =>
            Task.FromResult(call.Session.Resolve<string>(token)), Lazy).For(1);
        var pending = await CallAsync(request);

        Assert.Equal("hunter2", await owner.GetAsync(pending));

        await FailsAsync(CacheError.Denied, async () => await Session.GetAsync(pending));
        Assert.Null(await Session.FindAsync(request));
    }
}
