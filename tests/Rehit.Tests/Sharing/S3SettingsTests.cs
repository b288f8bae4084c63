using Amazon.Runtime;
using Amazon.Runtime.CredentialManagement;
using Amazon.S3;
using Amazon.S3.Model;

namespace Rehit.Tests.Sharing;

/// <summary>Addresses are only worked out here. No request is sent to them.</summary>
[Collection(nameof(Minio))]
[Trait("Rule", "TEAM-1")]
public sealed class S3SettingsTests(Minio minio)
{
    private const string ConfigFile = """
        [default]
        s3 =
          addressing_style = path
        [profile  other]  # a comment
        s3 =
          max_concurrent_requests = 4
          addressing_style=virtual
        [profile plain]
        # addressing_style = virtual
        [services plain]
        s3 =
          addressing_style = virtual
        """;

    [Theory]
    [InlineData(null, "http://localhost:9/cache/")]
    [InlineData("auto", "http://localhost:9/cache/")]
    [InlineData("path", "http://localhost:9/cache/")]
    [InlineData("virtual", "http://cache.localhost:9/")]
    public void The_addressing_style_puts_the_bucket_in_the_path_or_the_host(string? style, string address)
    {
        using var client = new AmazonS3Client(new AnonymousAWSCredentials(), Configure(style));
        var request = new GetObjectRequest { BucketName = "cache", Key = "key" };

        Assert.Equal(address, client.DetermineServiceOperationEndpoint(request).URL);
    }

    [Fact]
    public void An_unknown_addressing_style_is_refused() =>
        Assert.Contains("path, virtual or auto", Assert.Throws<AmazonClientException>(() => Configure("host")).Message);

    [Theory]
    [InlineData("default", "path")]
    [InlineData("other", "virtual")]
    [InlineData("plain", null)]
    [InlineData("absent", null)]
    public void The_addressing_style_is_read_from_the_profiles_own_section(string profile, string? style) =>
        Assert.Equal(style, AwsSettings.AddressingStyle(ConfigFile.Split('\n'), profile));

    [Fact]
    public void A_versioned_bucket_takes_the_manuals_lifecycle_rules()
    {
        var rules = Assert.Single(Repository.Samples("docs/formats/remote.md", "json"));

        minio.AddVersionedBucket("versioned", rules);

        Assert.Contains("NoncurrentVersionExpiration", rules);
    }

    private static AmazonS3Config Configure(string style) => AwsSettings.Configure(
        new CredentialProfile("vendor", new CredentialProfileOptions()) { EndpointUrl = "http://localhost:9" }, style, null);
}
