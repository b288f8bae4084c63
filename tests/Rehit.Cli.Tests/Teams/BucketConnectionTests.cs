using System.Net;
using System.Net.Security;
using System.Net.Sockets;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using Rehit.Cli.Tests.Runs;

namespace Rehit.Cli.Tests.Teams;

[Trait("Rule", "TEAM-3")]
public sealed class BucketConnectionTests : IDisposable
{
    private const string Url = "s3://cache";

    private readonly AwsStandIn _aws = new();
    private readonly Office _office = new("count: {in: seed, run: seq 2000 > \"$out\", out: count.txt}", ("seed", "1"));

    public void Dispose()
    {
        _office.Dispose();
        _aws.Dispose();
    }

    [Fact]
    public void A_machine_without_libssl_gets_one_warning()
    {
        var w = Machine();

        // The loader stops at the first file of a name, whether or not that is a library.
        w.Env["LD_LIBRARY_PATH"] = w.Outside("libraries");
        foreach (string version in (string[])["4", "3", "1.1", "1.0.2", "1.0.0", "10"])
        {
            w.Write(w.Outside($"libraries/libssl.so.{version}"), "");
        }

        Assert.Contains("libssl", OneWarning(w));
    }

    [Fact]
    public void A_certificate_that_is_not_trusted_is_named_as_the_cause()
    {
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        using var certificate = new CertificateRequest("CN=127.0.0.1", key, HashAlgorithmName.SHA256)
            .CreateSelfSigned(DateTimeOffset.UtcNow.AddDays(-1), DateTimeOffset.UtcNow.AddDays(1));
        using TcpListener listener = new(IPAddress.Loopback, 0);
        listener.Start();
        _ = OfferAsync(listener, certificate);
        var w = Machine();
        (w.Env["AWS_ENDPOINT_URL"], w.Env["HTTPS_PROXY"]) = ($"https://{listener.LocalEndpoint}", null);

        string warning = OneWarning(w);

        Assert.Contains("UntrustedRoot", warning);
        Assert.DoesNotContain("inner exception", warning);
    }

    [Theory]
    [InlineData(-60)]
    [InlineData(60)]
    public void A_clock_that_differs_from_the_servers_is_corrected(int minutes)
    {
        _aws.ClockOffset = TimeSpan.FromMinutes(minutes);

        AssertShares();
    }

    [Theory]
    [InlineData(301)]
    [InlineData(400)]
    public void A_bucket_in_another_region_is_found(int status)
    {
        (_aws.Region, _aws.WrongRegionStatus) = ("eu-west-2", status);

        AssertShares();
    }

    [Fact]
    public void A_region_that_is_no_name_is_not_followed()
    {
        _aws.Region = "eu/west";

        Assert.Contains("PermanentRedirect", OneWarning(Machine()));
    }

    [Theory]
    [InlineData(404)]
    [InlineData(403)]
    public void Shards_push_to_a_bucket_that_limits_the_writes_to_one_key(int absentStatus)
    {
        (_aws.ThrottlesRewrites, _aws.AbsentStatus) = (true, absentStatus);

        // Their records differ, and their outputs are the same blob.
        Assert.Empty(Office.Warnings(Machine().Run("--push", Url).Result));
        Assert.Empty(Office.Warnings(Machine().Write("seed", "2").Run("--push", Url).Result));

        Assert.Single(_aws.BucketRequests, static request => request is ("PUT", "/cache/v1/marker", _));
        Assert.Empty(Machine().Write("seed", "2").Run("--remote", Url).Ran);
    }

    private static async Task OfferAsync(TcpListener listener, X509Certificate2 certificate)
    {
        while (true)
        {
            using var client = await listener.AcceptTcpClientAsync();
            await using SslStream stream = new(client.GetStream());
            await stream.AuthenticateAsServerAsync(certificate).ConfigureAwait(
                ConfigureAwaitOptions.SuppressThrowing | ConfigureAwaitOptions.ContinueOnCapturedContext);
        }
    }

    private static string OneWarning(Workspace w)
    {
        var report = w.Run("--push", Url);
        Assert.Equal(["count"], report.Ran);
        return Assert.Single(Office.Warnings(report.Result));
    }

    private void AssertShares()
    {
        Assert.Empty(Office.Warnings(Machine().Run("--push", Url).Result));
        Assert.Empty(Machine().Run("--remote", Url).Ran);
    }

    private Workspace Machine()
    {
        var w = _aws.Serve(_office.Machine());
        (w.Env["AWS_ACCESS_KEY_ID"], w.Env["AWS_SECRET_ACCESS_KEY"]) = ("user", "made-up");
        return w;
    }
}
