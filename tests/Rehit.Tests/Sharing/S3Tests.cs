using System.Net;
using System.Net.Sockets;
using Amazon.Runtime;
using Amazon.S3;

namespace Rehit.Tests.Sharing;

[Collection(nameof(Minio))]
[Trait("Rule", "TEAM-3")]
public sealed class S3Tests(Minio minio) : IAsyncLifetime
{
    private readonly Team _team = new();
    private readonly string _prefix = $"{Guid.NewGuid():N}";

    public static S3Tier Connect(int port, string prefix, string user = Minio.Admin, string bucket = Minio.Bucket) => new(
        $"s3://{bucket}/{prefix}",
        new AmazonS3Client(new BasicAWSCredentials(user, Minio.Password), new AmazonS3Config
        {
            ServiceURL = $"http://127.0.0.1:{port}",
            ForcePathStyle = true,
            MaxErrorRetry = 0,
            RequestChecksumCalculation = RequestChecksumCalculation.WHEN_REQUIRED,
        }));

    public ValueTask InitializeAsync() => default;

    public ValueTask DisposeAsync() => _team.DisposeAsync();

    [Fact]
    [Trait("Rule", "TEAM-2")]
    public async Task A_pull_request_reads_main_and_writes_its_own_prefix_and_cannot_write_main()
    {
        minio.AddUser("ci-main", Policy(read: "main", write: "main"));
        minio.AddUser("ci-pull", Policy(read: "main", write: "pr"));
        var (main, pull) = (Connect(minio.Port, "main", "ci-pull"), Connect(minio.Port, "pr", "ci-pull"));
        var trusted = await _team.RollAndPushAsync(_team.Machine(Connect(minio.Port, "main", "ci-main")));

        var honest = _team.Machine(pull, [main]);
        Assert.Equal(trusted, await _team.RollAndPushAsync(honest));
        Assert.Equal(
            await _team.RollAndPushAsync(honest, "new"), await _team.RollAndPushAsync(_team.Machine(pull, [main]), "new"));

        var poisoner = _team.Machine(main);
        await _team.RollAndPushAsync(poisoner, force: true);
        await _team.BuildAndRestoreAsync(poisoner, [300_000]);
        Assert.Contains("cannot be written", _team.OneWarningAbout(main));
        Assert.Equal(trusted, await _team.RollAndPushAsync(_team.Machine(read: [main])));

        static string Policy(string read, string write) => $$"""
            {"Version": "2012-10-17", "Statement": [
              {"Effect": "Allow", "Action": ["s3:GetObject"], "Resource": ["arn:aws:s3:::cache/{{read}}/*"]},
              {"Effect": "Allow", "Action": ["s3:GetObject", "s3:PutObject"], "Resource": ["arn:aws:s3:::cache/{{write}}/*"]}]}
            """;
    }

    [Theory]
    [Trait("Rule", "TEAM-1")]
    [InlineData("AWS_ENDPOINT_URL", null)]
    [InlineData("AWS_ENDPOINT_URL", "eu-west-1")]
    [InlineData("AWS_ENDPOINT_URL_S3", "eu-west-1")]
    public async Task The_usual_settings_name_the_endpoint_the_region_and_the_keys(string variable, string? region)
    {
        var endpoint = $"http://127.0.0.1:{minio.Port}/";
        (string Name, string Value)[] settings =
        [
            (variable, endpoint), ("AWS_REGION", region),
            ("AWS_ACCESS_KEY_ID", Minio.Admin), ("AWS_SECRET_ACCESS_KEY", Minio.Password),
        ];
        var before = Array.ConvertAll(
            settings, setting => (setting.Name, Value: Environment.GetEnvironmentVariable(setting.Name)));
        Array.ForEach(settings, setting => Environment.SetEnvironmentVariable(setting.Name, setting.Value));
        try
        {
            // Checked before any request is made, so that a fault here cannot send one elsewhere.
            using var client = AwsSettings.Connect();
            var request = new Amazon.S3.Model.GetObjectRequest { BucketName = Minio.Bucket, Key = "key" };
            Assert.Equal($"{endpoint}{Minio.Bucket}/", client.DetermineServiceOperationEndpoint(request).URL);

            using var tier = new S3Tier($"s3://{Minio.Bucket}/{_prefix}/");
            await _team.BuildAndRestoreAsync(_team.Machine(tier), [300_000]);
            await _team.BuildAndRestoreAsync(_team.Machine(read: [tier]), [300_000]);
            Assert.Equal(["build"], _team.Ran());
        }
        finally
        {
            Array.ForEach(before, setting => Environment.SetEnvironmentVariable(setting.Name, setting.Value));
        }
    }

    [Fact]
    public async Task An_object_from_an_earlier_day_is_renewed_within_the_server()
    {
        using var proxy = new FaultyProxy(minio.Port);
        var tier = Connect(proxy.Port, _prefix);
        tier.Time = _team.Time;
        Assert.False(await tier.RenewAsync("key"));
        await tier.WriteAsync("key", new MemoryStream([1, 2, 3]));

        Assert.True(await tier.RenewAsync("key"));

        Assert.Equal(["HEAD", "PUT", "HEAD", "PUT"], proxy.Requests.Select(line => line.Split(' ')[0]));
        Assert.Equal([1, 2, 3], await new WatchedTier(tier).GetAsync("key"));
    }

    [Fact]
    public async Task A_missing_key_that_is_reported_as_forbidden_is_a_plain_miss()
    {
        using var proxy = new FaultyProxy(minio.Port);
        proxy.Choose = line =>
            line.StartsWith("PUT") || proxy.Requests.Contains($"PUT {line.Split(' ', 2)[1]}") ? Fault.None : Fault.Forbid;
        var tier = Connect(proxy.Port, _prefix);

        await _team.BuildAndRestoreAsync(_team.Machine(tier), [300_000]);
        var reader = _team.Machine(read: [tier]);
        await _team.RollAndPushAsync(reader);
        await _team.BuildAndRestoreAsync(reader, [300_000]);

        Assert.Equal(["build", "roll"], _team.Ran());
    }

    [Theory]
    [InlineData("closed port", "refused")]
    [InlineData("unknown user", "Access Key")]
    [InlineData("unknown bucket", "bucket")]
    [InlineData("forbidden", "refuses")]
    public async Task A_remote_that_refuses_costs_one_warning_that_says_why(string fault, string said)
    {
        using var proxy = new FaultyProxy(minio.Port) { Choose = _ => Fault.Forbid };
        using var closed = new Socket(SocketType.Stream, ProtocolType.Tcp);
        closed.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        var tier = fault switch
        {
            "closed port" => Connect(((IPEndPoint)closed.LocalEndPoint).Port, _prefix),
            "unknown user" => Connect(minio.Port, _prefix, user: "nobody"),
            "unknown bucket" => Connect(minio.Port, _prefix, bucket: "absent"),
            _ => Connect(proxy.Port, _prefix),
        };
        var machine = _team.Machine(read: [tier]);

        await Task.WhenAll(Enumerable.Range(0, 5).Select(i => _team.RollAndPushAsync(machine, $"{i}")));

        Assert.Equal(5, _team.Ran().Count);
        Assert.Contains(said, _team.OneWarningAbout(tier));
    }

    [Theory]
    [InlineData(Fault.Throttle)]
    [InlineData(Fault.Die)]
    public async Task A_request_that_is_throttled_or_broken_off_twice_is_tried_again(Fault fault)
    {
        using var proxy = new FaultyProxy(minio.Port);
        proxy.Choose = line => line.Contains("blobs") && proxy.Requests.Count(other => other == line) <= 2 ? fault : Fault.None;
        var tier = Connect(proxy.Port, _prefix);

        await _team.BuildAndRestoreAsync(_team.Machine(tier), [100_000]);
        await _team.BuildAndRestoreAsync(_team.Machine(read: [tier]), [100_000]);

        Assert.Equal(["build"], _team.Ran());
    }

    [Theory]
    [InlineData(Fault.Hang, "GET")]
    [InlineData(Fault.Throttle, "GET")]
    [InlineData(Fault.Die, "GET")]
    [InlineData(Fault.Hang, "PUT")]
    public async Task A_remote_that_fails_in_the_middle_of_a_transfer_costs_one_warning(Fault fault, string method)
    {
        await _team.BuildAndRestoreAsync(_team.Machine(Connect(minio.Port, _prefix)), [300_000]);
        using var proxy = new FaultyProxy(minio.Port);
        var reached = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        proxy.Choose = line =>
        {
            var fails = line.StartsWith(method) && line.Contains("blobs");
            _ = fails && reached.TrySetResult();
            return fails ? fault : Fault.None;
        };
        var tier = Connect(proxy.Port, _prefix);

        var work = _team.BuildAndRestoreAsync(_team.Machine(tier), [method == "GET" ? 300_000 : 400_000]);
        await reached.Task;
        _team.Time.Advance(TimeSpan.FromSeconds(fault == Fault.Die ? 0 : 9));
        await work;

        Assert.Equal(["build", "build"], _team.Ran());
        _team.OneWarningAbout(tier);
    }

    [Theory]
    [InlineData("bucket/prefix")]
    [InlineData("s3://")]
    [InlineData("s3://key:secret@bucket")]
    [InlineData("s3://bucket/a/../b")]
    public void A_bad_address_is_refused_and_not_repeated(string url) =>
        Assert.DoesNotContain("secret", Assert.Throws<ArgumentException>(() => new S3Tier(url)).Message);
}
