using System.Security.Cryptography;
using System.Text;
using Rehit.Cli.Tests.Runs;

namespace Rehit.Cli.Tests.Teams;

[Trait("Rule", "TEAM-1")]
public sealed class AwsIdentityTests : IDisposable
{
    private const string Role = "arn:aws:iam::123456789012:role";
    private const string Profiles = $"""
        [profile keys]
        aws_access_key_id = user
        aws_secret_access_key = made-up
        [profile role]
        role_arn = {Role}/first
        source_profile = keys
        [profile chain]
        role_arn = {Role}/second
        source_profile = role
        [profile web]
        role_arn = {Role}/web
        web_identity_token_file = TOKEN_FILE
        [profile sso]
        sso_session = office
        sso_account_id = 123456789012
        sso_role_name = developer
        [profile role-from-sso]
        role_arn = {Role}/first
        source_profile = sso
        [profile login]
        login_session = arn:aws:iam::123456789012:user/someone
        [profile role-from-login]
        role_arn = {Role}/first
        source_profile = login
        [profile mfa]
        role_arn = {Role}/first
        source_profile = keys
        mfa_serial = arn:aws:iam::123456789012:mfa/someone
        [profile orphan]
        role_arn = {Role}/first
        source_profile = gone
        [profile process]
        credential_process = cat KEYS_FILE
        [profile only-region]
        region = us-east-1
        [sso-session office]
        sso_start_url = https://127.0.0.1/start
        sso_region = us-east-1
        """;

    private readonly AwsStandIn _aws = new();
    private readonly Workspace _w = new();

    public AwsIdentityTests()
    {
        _aws.Serve(_w).Steps("a: {run: echo a > \"$out\", out: a.txt}").Write("token", AwsStandIn.WebToken)
            .Write("keys", """{"Version": 1, "AccessKeyId": "process", "SecretAccessKey": "made-up"}""")
            .Write(
                _w.Home(".aws/config"),
                Profiles.Replace("TOKEN_FILE", _w.PathOf("token")).Replace("KEYS_FILE", _w.PathOf("keys")));

        // The identity that the SDK turns to when a profile cannot be used.
        _w.Env["AWS_CONTAINER_CREDENTIALS_FULL_URI"] = $"{_aws.Url}/container";
    }

    public void Dispose()
    {
        _w.Dispose();
        _aws.Dispose();
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void A_web_identity_in_the_environment_gets_its_role(bool fullPath)
    {
        _w.Env["AWS_WEB_IDENTITY_TOKEN_FILE"] = fullPath ? _w.PathOf("token") : "token";
        _w.Env["AWS_ROLE_ARN"] = $"{Role}/pod";

        PushesAs("pod", "pod to web-token");
    }

    [Theory]
    [InlineData("keys", "user")]
    [InlineData("process", "process")]
    [InlineData("role", "first", "first to user")]
    [InlineData("chain", "second", "first to user", "second to first")]
    [InlineData("web", "web", "web to web-token")]
    [InlineData("sso", "developer", "developer to sso-token")]
    [InlineData("role-from-sso", "first", "developer to sso-token", "first to developer")]
    [InlineData("only-region", "container", "container")]
    public void A_profile_gets_its_identity(string profile, string accessKey, params string[] grants)
    {
        _w.Env["AWS_PROFILE"] = profile;
        SignIn(AwsStandIn.SsoToken, TimeSpan.FromHours(1));

        PushesAs(accessKey, grants);
    }

    [Fact]
    public void An_sso_token_that_has_expired_is_refreshed()
    {
        _w.Env["AWS_PROFILE"] = "sso";
        SignIn("expired", TimeSpan.FromHours(-1));

        PushesAs("developer", "developer to sso-token");
    }

    [Fact]
    public void Keys_in_the_environment_go_before_a_profile()
    {
        (_w.Env["AWS_PROFILE"], _w.Env["AWS_ACCESS_KEY_ID"], _w.Env["AWS_SECRET_ACCESS_KEY"]) = ("login", "variable", "made-up");

        PushesAs("variable");
    }

    [Theory]
    [InlineData("login", "credential_process = aws configure export-credentials --profile login --format process")]
    [InlineData("role-from-login", "credential_process = aws configure export-credentials --profile role-from-login")]
    [InlineData("mfa", "credential_process = aws configure export-credentials --profile mfa")]
    [InlineData("sso", "aws sso login --profile sso")]
    [InlineData("orphan", "[gone] was not found")]
    public void A_profile_that_cannot_be_used_costs_one_warning_and_no_other_identity_is_tried(string profile, string said)
    {
        _w.Env["AWS_PROFILE"] = profile;

        Assert.Contains(said, WarningWithoutRequests());
    }

    [Fact]
    public void A_web_identity_that_is_refused_costs_one_warning_and_no_other_identity_is_tried()
    {
        (_w.Env["AWS_WEB_IDENTITY_TOKEN_FILE"], _w.Env["AWS_ROLE_ARN"]) = (_w.PathOf("token"), $"{Role}/pod");
        _w.Write("token", "wrong");

        Assert.Contains("Unknown token", WarningWithoutRequests());
    }

    private void SignIn(string token, TimeSpan validFor) => _w.Write(
        _w.Home($".aws/sso/cache/{Convert.ToHexStringLower(SHA1.HashData(Encoding.UTF8.GetBytes("office")))}.json"),
        $$"""
        {"startUrl": "https://127.0.0.1/start", "region": "us-east-1", "accessToken": "{{token}}",
         "expiresAt": "{{DateTime.UtcNow + validFor:s}}Z", "refreshToken": "{{AwsStandIn.RefreshToken}}",
         "clientId": "made-up", "clientSecret": "made-up", "registrationExpiresAt": "{{DateTime.UtcNow.AddDays(9):s}}Z"}
        """);

    private void PushesAs(string accessKey, params string[] grants)
    {
        Assert.Empty(Office.Warnings(_w.Run("--push", "s3://cache").Result));
        Assert.Equal(grants, _aws.Grants);
        Assert.Contains(_aws.BucketRequests, static request => request.Method == "PUT" && request.Path.Contains("/answers/"));
        Assert.All(_aws.BucketRequests, request => Assert.Equal(accessKey, request.AccessKey));
    }

    private string WarningWithoutRequests()
    {
        var report = _w.Run("--push", "s3://cache");
        Assert.Equal(["a"], report.Ran);
        Assert.Empty(_aws.Grants);
        Assert.Empty(_aws.BucketRequests);
        return Assert.Single(Office.Warnings(report.Result));
    }
}
