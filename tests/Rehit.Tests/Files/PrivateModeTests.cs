namespace Rehit.Tests.Files;

[Trait("Rule", "BLOB-5")]
public sealed class PrivateModeTests : IDisposable
{
    private readonly Workbench _bench = new();

    public PrivateModeTests() => _bench.Shell("umask 022; mkdir d; echo a > d/a; echo b > d/b");

    public void Dispose() => _bench.Dispose();

    [Fact]
    public async Task They_change_the_listing_but_not_the_digest()
    {
        var open = await StoreAsync("true");
        var closed = await StoreAsync("chmod 700 d; chmod 600 d/a");

        Assert.Equal(open.Digest, Tree.FromListing(closed.ToListing()).Digest);
        Assert.Equal(1, open.ToListing()[0]);
        Assert.Equal([2, 2, 0, 0, 0, 63, 1, 0, .. "d"u8, 63, 3, 0, .. "d/a"u8, .. open.ToListing()[1..]], closed.ToListing());
    }

    [Fact]
    public async Task They_survive_changes_to_other_entries()
    {
        var tree = (await StoreAsync("chmod 700 d; chmod 600 d/a d/b")).Without("d/b").With(new TreeEntry("d/new"));
        _bench.Shell("rm -r d");

        await _bench.Files.RestoreAsync(Tree.FromListing(tree.ToListing()), _bench.Set("d"));

        Assert.Equal("700\n600", _bench.Shell("stat -c %a d d/a"));
    }

    [Fact]
    public async Task Making_a_file_private_again_leaves_its_other_links_as_they_are()
    {
        var tree = await StoreAsync("chmod 600 d/a");
        _bench.Shell("chmod 644 d/a; ln d/a outside");
        Assert.False(tree.IsKeptPrivateIn(_bench.Root));

        await _bench.Files.RestoreAsync(tree, _bench.Set("d"));

        Assert.Equal("600\n644", _bench.Shell("stat -c %a d/a outside"));
    }

    [Fact]
    public async Task A_listing_whose_modes_are_altered_anywhere_is_refused_or_written_back_the_same()
    {
        var listing = (await StoreAsync("chmod 700 d; chmod 600 d/a")).ToListing();

        foreach (var (at, bit) in Enumerable.Range(0, 15).SelectMany(at => Enumerable.Range(0, 8).Select(bit => (at, bit))))
        {
            byte[] altered = [.. listing[..at], (byte)(listing[at] ^ (1 << bit)), .. listing[(at + 1)..]];
            var fault = Record.Exception(() => Assert.Equal(altered, Tree.FromListing(altered).ToListing()));
            Assert.True(fault is null or CacheException { Error: CacheError.Damaged }, $"{at} {bit}: {fault}");
        }
    }

    private async Task<Tree> StoreAsync(string script)
    {
        _bench.Shell(script);
        return await _bench.Files.StoreAsync(_bench.Set("d"));
    }
}
