namespace Rehit.Tests.Calls;

/// <summary>Blobs, volumes and outside storage, as results hold them.</summary>
public class StorageUnitTests : CacheTests
{
    private readonly List<string> _released = [];

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    [Trait("Rule", "BLOB-1")]
    public async Task A_result_leases_its_blobs_from_publication_or_evaluation_until_collection(bool lazy)
    {
        var f = Test.DefineAsync("f", (string text, CallContext call) =>
            call.Session.Files.StoreAsync(Bytes(text)).AsTask(), new() { Lazy = lazy });
        var blob = await ValueAsync(f.For("a"));
        await RestartAsync();

        await Cache.PruneAsync();
        Assert.Equal("a", await ReadAsync(blob));

        await PruneAllAsync();
        await FailsAsync(CacheError.NotFound, () => ReadAsync(blob));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    [Trait("Rule", "BLOB-2")]
    public async Task A_running_bodys_blobs_are_safe_until_it_is_abandoned(bool abandoned)
    {
        using var abort = new CancellationTokenSource();
        var (gate, starter, blob) = (new Gate(), Open(abort: abort.Token), (Blob)null);
        var request = Test.DefineAsync("f", async (string text, CallContext call) =>
        {
            blob = await call.Session.Files.StoreAsync(Bytes(text));
            await gate.PassAsync(call.CancellationToken);
            return blob;
        }).For(new string('a', 100_000));
        var started = starter.CallAsync(request).AsTask();
        await gate.Reached;
        var joined = abandoned ? null : CallAsync(request);
        await abort.CancelAsync();
        await CancelledAsync(started);
        await starter.DisposeAsync();
        await UntilAsync(() => Cache.Running.List().Count == (abandoned ? 0 : 1));

        await Test.OpenAnother().PruneAsync([new PrunePolicy { All = true }]);
        gate.Open();

        await (joined ?? Task.CompletedTask);
        await (abandoned ? FailsAsync(CacheError.NotFound, () => ReadAsync(blob)) : ReadAsync(blob));
    }

    [Fact]
    [Trait("Rule", "BLOB-8")]
    public async Task A_volume_has_no_content_survives_a_restart_and_goes_with_its_result()
    {
        var result = await CallAsync(Packages(Reuse.Retained));
        var path = (await Session.GetAsync(result)).Path;
        await File.WriteAllTextAsync(Path.Join(path, "lib"), "kept");
        await RestartAsync();

        Assert.Null(result.Content);
        Assert.Equal("kept", await File.ReadAllTextAsync(Path.Join((await ValueAsync(Packages(Reuse.Retained))).Path, "lib")));
        await CloseAsync();
        await PruneAllAsync();
        Assert.False(Directory.Exists(path));
    }

    [Fact]
    [Trait("Rule", "BLOB-8")]
    public async Task An_unretained_volume_is_deleted_with_its_last_session()
    {
        var path = (await ValueAsync(Packages(Reuse.WhileHeld))).Path;
        Assert.True(Directory.Exists(path));

        await CloseAsync();

        Assert.False(Directory.Exists(path));
    }

    [Fact]
    [Trait("Rule", "BLOB-9")]
    public async Task Outside_storage_is_released_with_its_last_user_and_not_for_leaving_memory()
    {
        await RestartAsync(Snapshots);
        var (first, second) = (await CallAsync(Occupying(1)), await CallAsync(Occupying(2)));
        await RestartAsync(Snapshots);
        Assert.InRange((await Cache.ListAsync().ToListAsync()).Sum(result => result.Bytes), 1_000_000, 1_010_000);

        await PruneAsync(first.Id);
        Assert.Empty(_released);

        await PruneAsync(second.Id);
        Assert.Equal(["layer"], _released);
    }

    [Fact]
    [Trait("Rule", "BLOB-9")]
    public async Task A_release_that_fails_or_has_no_kind_is_retried_by_a_later_prune()
    {
        await RestartAsync(Snapshots);
        await CallAsync(Occupying(1));
        await RestartAsync();
        await PruneAllAsync();
        await RestartAsync(options => options.AddStorage("snapshot", (_, _) => new(1), (_, _) => throw new IOException()));
        await Cache.PruneAsync();
        AssertWarned(CacheError.HookFailed);
        await RestartAsync(Snapshots);

        await Cache.PruneAsync();
        await Cache.PruneAsync();

        Assert.Equal(["layer"], _released);
    }

    [Fact]
    [Trait("Rule", "BLOB-9")]
    public async Task Storage_of_a_run_that_fails_is_released()
    {
        await RestartAsync(Snapshots);
        var failing = Test.DefineAsync<int, int>("f", (_, call) =>
        {
            call.Occupy("snapshot", "layer");
            throw new IOException();
        });

        await Assert.ThrowsAsync<IOException>(() => CallAsync(failing.For(1)));

        Assert.Equal(["layer"], _released);
    }

    private void Snapshots(CacheOptions options) => options.AddStorage("snapshot", (_, _) => new(1_000_000), (key, _) =>
    {
        _released.Add(key);
        return default;
    });

    private Request<int> Occupying(int number) => Test.DefineAsync("f", (int n, CallContext call) =>
    {
        call.Occupy("snapshot", "layer");
        return Task.FromResult(n);
    }).For(number);

    private Request<Volume> Packages(Reuse reuse) =>
        Test.DefineAsync("packages", (int _, CallContext call) => Task.FromResult(call.CreateVolume()), new() { Reuse = reuse })
            .For(1);

    private async Task<string> ReadAsync(Blob blob)
    {
        await using var session = Cache.OpenSession();
        using var reader = new StreamReader(await session.Files.OpenAsync(blob));
        return await reader.ReadToEndAsync();
    }
}
