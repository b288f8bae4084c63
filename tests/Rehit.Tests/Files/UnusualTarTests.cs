using System.Formats.Tar;
using static Rehit.Tests.Files.Workbench;

namespace Rehit.Tests.Files;

[Trait("Rule", "BLOB-5")]
public sealed class UnusualTarTests : IDisposable
{
    private readonly Workbench _bench = new();

    public UnusualTarTests() => _bench.Touch("a.txt", $"{new string('d', 90)}/{new string('e', 60)}");

    public void Dispose() => _bench.Dispose();

    [Theory]
    [InlineData("--format=gnu --owner=nobody:4294967294 --group=nogroup:4294967294")]
    [InlineData("--format=pax --owner=nobody:4294967294 --group=nogroup:4294967294")]
    [InlineData("--format=pax --pax-option=$'SCHILY.xattr.user.note:=two\\nlines=\\xff'")]
    [InlineData("--format=pax --pax-option=$'comment=two\\nlines'")]
    [InlineData("--format=gnu --mtime=@-100")]
    [InlineData("--format=gnu --mtime=@999999999999")]
    [InlineData("--format=pax --mtime=@999999999999")]
    [InlineData("--format=gnu --label=backup")]
    [InlineData("--format=gnu --listed-incremental=../snapshot")]
    [InlineData("--format=ustar")]
    [InlineData("--format=oldgnu")]
    public async Task What_a_tree_leaves_out_never_stands_in_the_way(string options)
    {
        _bench.Shell($"tar {options} -cf ../x .");

        Assert.Equal(await _bench.Files.ScanAsync(_bench.Set(".")), await ImportAsync());
    }

    [Theory]
    [InlineData("two\nlines")]
    [InlineData("replacement \uFFFD")]
    public async Task A_long_name_may_hold_any_character(string beginning)
    {
        _bench.Touch(beginning + new string('n', 120));
        _bench.Shell("tar --format=pax -cf ../x .");

        Assert.Equal(await _bench.Files.ScanAsync(_bench.Set(".")), await ImportAsync());
    }

    [Fact]
    public async Task Private_members_are_restored_private()
    {
        _bench.Shell("mkdir keys; touch keys/id; chmod 700 keys; chmod 600 keys/id; tar -cf ../x keys; rm -r keys");
        await ImportAsync();

        await _bench.Files.RestoreAsync(await ImportAsync(), _bench.Set("keys"));

        Assert.Equal("700\n600", _bench.Shell("stat -c %a keys keys/id"));
    }

    [Fact]
    public async Task A_pax_header_that_is_altered_anywhere_is_read_or_refused()
    {
        var archive = new MemoryStream();
        using (var writer = new TarWriter(archive, leaveOpen: true))
        {
            writer.WriteEntry(new PaxTarEntry(TarEntryType.RegularFile, "a") { DataStream = new MemoryStream(Noise(10)) });
        }

        var refused = 0;
        foreach (var (at, value) in Enumerable.Range(512, 100).SelectMany(at => "-09 =\n".Select(value => (at, value))))
        {
            var bytes = archive.ToArray();
            bytes[at] = (byte)value;
            try
            {
                Assert.Single((await _bench.Files.ImportTarAsync(new MemoryStream(bytes))).Entries);
            }
            catch (CacheException fault) when (fault.Error == CacheError.InvalidInput)
            {
                refused++;
            }
        }

        Assert.InRange(refused, 1, 599);
    }

    private async Task<Tree> ImportAsync() =>
        await _bench.Files.ImportTarAsync(new MemoryStream(File.ReadAllBytes(_bench["../x"])));
}
