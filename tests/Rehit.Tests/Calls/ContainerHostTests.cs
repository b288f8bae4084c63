using System.Formats.Tar;
using System.IO.Compression;
using System.Security.Cryptography;
using Rehit.Tests.Support;
using static Rehit.Tests.Storage.Stores;

namespace Rehit.Tests.Calls;

/// <summary>What a container engine asks of its cache.</summary>
public class ContainerHostTests
{
    private static readonly Digest X = Digest.Of("x");

    [Theory]
    [InlineData("extra")]
    [InlineData("content")]
    [Trait("Rule", "LOOK-8")]
    public async Task An_exact_hit_teaches_the_digests_of_its_request_once(string label)
    {
        await using var test = new TestCache();
        var pull = test.Define("pull", (string name) => name, new() { Lazy = true });
        await using var session = test.Cache.OpenSession();
        var first = await session.CallAsync(pull.For("a"));

        await session.CallAsync(pull.For("a") with { Digests = [(label, X)] });
        var changes = test.Cache.Count("changes");
        await session.CallAsync(pull.For("a") with { Digests = [(label, X)] });
        Assert.Equal(changes, test.Cache.Count("changes"));

        var other = await session.CallAsync(pull.For("b") with { Digests = [(label, X)] });
        Assert.Equal((first.Id, Reason.Digest), (other.Id, other.Explanation.Reason));
    }

    [Fact]
    [Trait("Rule", "LOOK-8")]
    public async Task An_exact_hit_teaches_no_digest_that_would_join_two_contents()
    {
        await using var test = new TestCache();
        var (pull, use) = (test.Define("pull", (string name) => name), test.Define("use", (Cached<string> _) => Guid.NewGuid()));
        await using var session = test.Cache.OpenSession();
        await session.CallAsync(pull.For("a"));
        var b = await session.CallAsync(pull.For("b") with { Digests = [("extra", X)] });

        var a = await session.CallAsync(pull.For("a") with { Digests = [("extra", X)] });

        Assert.NotEqual(await use.GetAsync(a), await use.GetAsync(b));
    }

    [Fact]
    [Trait("Rule", "LOOK-8")]
    public async Task An_exact_hit_teaches_no_digest_to_lazy_work_that_rests_on_a_declaration()
    {
        await using var test = new TestCache();
        var (a, b, inner) = (Digest.Of("a"), Digest.Of("b"), test.Define("inner", (Digest _) => "value"));
        var pull = test.DefineAsync(
            "pull", async (string name, CallContext _) => name + await inner.GetAsync(b), new() { Lazy = true });
        await inner.GetAsync(a);
        await test.Cache.DeclareSameAsync(a, b, "the same");
        await using var session = test.Cache.OpenSession();
        var first = await session.CallAsync(pull.For("a"));
        await session.GetAsync(first);

        await session.CallAsync(pull.For("a") with { Digests = [("extra", X)] });

        Assert.NotEqual(first.Id, (await session.CallAsync(pull.For("b") with { Digests = [("extra", X)] })).Id);
    }

    [Fact]
    [Trait("Rule", "LAZY-7")]
    public async Task Lazy_work_gets_the_handles_inside_an_object_argument_after_a_restart()
    {
        await using var test = new TestCache();
        Operation<string, string> Source() => test.Define("source", (string text) => text);
        Operation<Dictionary<string, object>, string> Join() => test.DefineAsync(
            "join",
            async (Dictionary<string, object> args, CallContext call) =>
                await call.Session.GetAsync((Cached<string>)((List<object>)args["list"])[0]) + ((Blob)args["blob"]).Digest,
            new() { Lazy = true });
        string id;
        await using (var session = test.Cache.OpenSession())
        {
            var source = await session.CallAsync(Source().For("a") with { Reuse = Reuse.WhileHeld });
            var blob = await session.Files.StoreAsync(new MemoryStream("x"u8.ToArray()));
            id = (await session.CallAsync(Join().For(new() { ["list"] = new List<object> { source }, ["blob"] = blob }))).Id;
        }

        await (await test.ReopenAsync()).PruneAsync([]);
        Join();
        await using var later = test.Cache.OpenSession();

        Assert.Equal($"a{X}", await later.GetAsync(await later.LoadAsync<string>(id)));
    }

    [Fact]
    [Trait("Rule", "BLOB-11")]
    public async Task A_layer_is_found_by_either_digest_after_a_restart_until_it_is_pruned()
    {
        await using var test = new TestCache();
        var (tar, packed) = (new MemoryStream(), new MemoryStream());
        using (var writer = new TarWriter(tar, leaveOpen: true))
        {
            var content = new MemoryStream(Bytes(Large));
            writer.WriteEntry(new UstarTarEntry(TarEntryType.RegularFile, "file") { DataStream = content });
        }

        using (var gzip = new GZipStream(packed, CompressionLevel.Fastest, leaveOpen: true))
        {
            gzip.Write(tar.ToArray());
        }

        static string Sha256(MemoryStream archive) => $"sha256:{Convert.ToHexStringLower(SHA256.HashData(archive.ToArray()))}";
        string[] digests = [Sha256(packed), Sha256(tar)];
        var import = test.DefineAsync("import", async (int _, CallContext call) =>
        {
            var layer = await call.Session.Files.ImportLayerAsync(new MemoryStream(packed.ToArray()));
            Assert.Equal(digests, (string[])[layer.BlobDigest, layer.DiffId]);
            return layer.Tree;
        });
        var imported = await test.Cache.CallAsync(import.For(1));

        await using (var session = (await test.ReopenAsync()).OpenSession())
        {
            var tree = await session.Files.FindLayerAsync(digests[0]);
            Assert.Equal(imported.Identity, tree.Digest);
            Assert.Equal(tree, await session.Files.FindLayerAsync(digests[1]));
            Assert.Null(await session.Files.FindLayerAsync(digests[1], onto: tree));
        }

        await test.Define("other", (int n) => n).GetAsync(1);
        await test.Cache.PruneAsync([new() { Filter = entry => entry.Call.Operation == "import" }]);
        Assert.Null(await test.Cache.OpenSession().Files.FindLayerAsync(digests[0]));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    [Trait("Rule", "SIZE-2")]
    [Trait("Rule", "BLOB-9")]
    public async Task Outside_storage_keeps_its_description_and_is_measured_again_if_it_changes_size(bool lazy)
    {
        var size = 1_000_000;
        await using var test = new TestCache(options =>
        {
            options.AddStorage("snapshot", (_, _) => new(size), (_, _) => default);
            options.AddStorage("volume", (_, _) => new(size), (_, _) => default, changesSize: true);
        });
        await test.DefineAsync("f", (int n, CallContext call) =>
        {
            call.Occupy("snapshot", "s1", "rootfs", "sha256:1", "sha256:2");
            call.Occupy("volume", "v1");
            return Task.FromResult(n);
        }, new() { Lazy = lazy }).GetAsync(1);
        var before = await test.Cache.UsedAsync();

        size += 5000;
        var entry = await (await test.ReopenAsync()).ListAsync().SingleAsync();

        Assert.Equal(before + 5000, entry.Bytes);
        var handle = await test.Cache.OpenSession().LoadAsync<int>(entry.Id);
        Assert.All([entry.Storage, handle.Storage], units => Assert.Equal(
            ["snapshot s1 rootfs sha256:1,sha256:2", "volume v1  "],
            units.Select(unit => $"{unit.Kind} {unit.Key} {unit.Role} {string.Join(',', unit.Contents)}")));
    }

    [Fact]
    [Trait("Rule", "SIZE-3")]
    public async Task A_filter_sees_the_deadline_the_retention_and_the_dependencies()
    {
        await using var test = new TestCache();
        var (session, minute) = (test.Cache.OpenSession(), TimeSpan.FromMinutes(1));
        var input = await session.CallAsync(test.Define("input", (int n) => n).For(1) with { Reuse = Reuse.WhileHeld });
        var user = await session.CallAsync(test.Define("user", (Cached<int> _) => 1).For(input) with { Lifetime = minute });
        await session.DisposeAsync();
        var deadline = test.Time.GetUtcNow() + minute;
        test.Time.Advance(minute);

        var entries = await test.Cache.ListAsync().ToListAsync();

        Assert.Equal(
            [(false, true, null, ""), (true, false, deadline, input.Id)],
            entries.Select(entry => (entry.Retained, entry.Fresh, entry.Deadline, string.Concat(entry.Dependencies))));
        var removed = await test.Cache.PruneAsync([new() { Filter = entry => entry.Dependencies.Contains(input.Id) }]);
        Assert.Equal(user.Id, Assert.Single(removed).Id);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    [Trait("Rule", "HOST-8")]
    public async Task Scanning_and_storing_files_leave_the_thread_of_their_caller(bool stores)
    {
        await using var test = new TestCache();
        await using var session = test.Cache.OpenSession();
        var root = Directory.CreateDirectory(Path.Join(test.Folder, "root", ".git")).Parent.FullName;
        using var returned = new ManualResetEventSlim();
        var waited = false;
        var files = new FileSet(root, "**") { IncludeGit = _ => waited = returned.Wait(Gate.Patience) };

        var work = stores ? session.Files.StoreAsync(files) : session.Files.ScanAsync(files);
        returned.Set();
        await work;

        Assert.True(waited);
    }
}
