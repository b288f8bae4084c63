using Rehit.Platform;

namespace Rehit.Tests.Files;

public sealed class StampTrustTests
{
    private const long Whole = 1_700_000_000_000_000_000, Fine = Whole + 123, Millisecond = 1_000_000;

    [Theory]
    [InlineData(nameof(FileSystemKind.WithoutChangeTime), Fine, Whole)]
    [InlineData(nameof(FileSystemKind.Relayed), Fine, Fine)]
    [InlineData(nameof(FileSystemKind.Local), Whole, Whole)]
    [InlineData(nameof(FileSystemKind.Network), Whole, Whole)]
    public void A_ctime_that_may_be_a_copy_of_another_time_is_never_trusted(string kind, long changed, long modified) =>
        Assert.Equal(StampTrust.Never, StampTrust.SettlesAt(Enum.Parse<FileSystemKind>(kind), changed, modified));

    [Theory]
    [InlineData(nameof(FileSystemKind.Local), Fine, Fine, 50)]
    [InlineData(nameof(FileSystemKind.Relayed), Fine, Whole, 50)]
    [InlineData(nameof(FileSystemKind.Local), Whole, 0, 2100)]
    [InlineData(nameof(FileSystemKind.WritableDisk), Whole, Whole, 2100)]
    [InlineData(nameof(FileSystemKind.Network), Fine, Fine, 2100)]
    public void A_true_ctime_is_trusted_once_the_clock_has_moved_on(string kind, long changed, long modified, long wait) =>
        Assert.Equal(changed + (wait * Millisecond), StampTrust.SettlesAt(Enum.Parse<FileSystemKind>(kind), changed, modified));
}
