using System.Collections.Concurrent;
using System.Globalization;
using System.Net;
using System.Net.Sockets;
using System.Text;
using System.Text.RegularExpressions;
using System.Web;

namespace Rehit.Cli.Tests.Teams;

/// <summary>
/// One server on loopback that answers as STS, SSO and a bucket do, for what MinIO cannot show. It checks no signature. The keys
/// that it gives out are named after their role, so a request tells who made it.
/// </summary>
internal sealed class AwsStandIn : IDisposable
{
    public const string WebToken = "web-token", SsoToken = "sso-token", RefreshToken = "refresh-token";

    private readonly HttpListener _listener;
    private readonly Dictionary<string, byte[]> _objects = [];

    public AwsStandIn()
    {
        (_listener, Url) = Listen();
        new Thread(Serve) { IsBackground = true }.Start();
    }

    public string Url { get; }

    /// <summary>How far the server's clock is ahead. A request that is signed over 15 minutes from it is refused.</summary>
    public TimeSpan ClockOffset { get; set; }

    /// <summary>The bucket's region. A request that is signed for another gets <see cref="WrongRegionStatus"/>.</summary>
    public string Region { get; set; } = "us-east-1";

    public int WrongRegionStatus { get; set; } = 301;

    /// <summary>Whether a key takes only one write, as in Cloudflare R2 within one second.</summary>
    public bool ThrottlesRewrites { get; set; }

    /// <summary>The status of a key that is not there, which is 403 for those who may not list the bucket.</summary>
    public int AbsentStatus { get; set; } = 404;

    /// <summary>Each role that was given out, and to whom.</summary>
    public ConcurrentQueue<string> Grants { get; } = [];

    public ConcurrentQueue<(string Method, string Path, string AccessKey)> BucketRequests { get; } = [];

    /// <summary>Points every AWS service here. The proxy keeps on loopback a request that ignores the endpoint.</summary>
    public Workspace Serve(Workspace w)
    {
        w.Env["AWS_ENDPOINT_URL"] = w.Env["HTTPS_PROXY"] = Url;
        w.Env["NO_PROXY"] = "127.0.0.1";
        return w;
    }

    public void Dispose() => _listener.Close();

    private static (HttpListener, string) Listen()
    {
        for (int tries = 1; ; tries++)
        {
            string url;
            using (TcpListener free = new(IPAddress.Loopback, 0))
            {
                free.Start();
                url = $"http://{free.LocalEndpoint}";
            }

            try
            {
                HttpListener listener = new() { Prefixes = { url + "/" } };
                listener.Start();
                return (listener, url);
            }
            catch (HttpListenerException) when (tries < 5)
            {
                // Another test took the port.
            }
        }
    }

    private static (int, byte[]) Text(string text, int status = 200) => (status, Encoding.UTF8.GetBytes(text));

    private static (int, byte[]) Error(int status, string code, string? message = null) =>
        Text($"<Error><Code>{code}</Code><Message>{message ?? code}</Message></Error>", status);

    private static string[] Scope(HttpListenerRequest request) =>
        Regex.Match(request.Headers["Authorization"] ?? "", "Credential=([^,]*)").Groups[1].Value.Split('/');

    private void Serve()
    {
        while (_listener.IsListening)
        {
            try
            {
                var context = _listener.GetContext();
                using MemoryStream body = new();
                context.Request.InputStream.CopyTo(body);
                context.Response.Headers["Date"] = (DateTime.UtcNow + ClockOffset).ToString("R");
                (context.Response.StatusCode, byte[] answer) = Answer(context, body.ToArray());
                context.Response.Close(context.Request.HttpMethod == "HEAD" ? [] : answer, willBlock: true);
            }
            catch (Exception e) when (e is HttpListenerException or IOException or InvalidOperationException)
            {
                // The client has gone, or the test has ended.
            }
        }
    }

    private (int, byte[]) Answer(HttpListenerContext context, byte[] body)
    {
        var request = context.Request;
        switch (request.Url!.AbsolutePath)
        {
            case "/":
                return AssumeRole(request, Encoding.UTF8.GetString(body));
            case "/token" when Encoding.UTF8.GetString(body).Contains(RefreshToken):
                return Text($$"""{"accessToken": "{{SsoToken}}", "expiresIn": 3600, "refreshToken": "{{RefreshToken}}"}""");
            case "/federation/credentials" when request.Headers["x-amz-sso_bearer_token"] == SsoToken:
                Grants.Enqueue($"{request.QueryString["role_name"]} to {SsoToken}");
                return Text($$$"""
                    {"roleCredentials": {"accessKeyId": "{{{request.QueryString["role_name"]}}}", "secretAccessKey": "made-up",
                     "sessionToken": "made-up", "expiration": {{{DateTimeOffset.UtcNow.AddHours(1).ToUnixTimeMilliseconds()}}}}}
                    """);
            case "/container":
                Grants.Enqueue("container");
                return Text($$"""
                    {"AccessKeyId": "container", "SecretAccessKey": "made-up", "Token": "made-up",
                     "Expiration": "{{DateTime.UtcNow.AddHours(1):O}}"}
                    """);
            default:
                return UseBucket(context, body);
        }
    }

    private (int, byte[]) AssumeRole(HttpListenerRequest request, string body)
    {
        var form = HttpUtility.ParseQueryString(body);
        string action = form["Action"], role = form["RoleArn"].Split('/')[^1];
        if (form["WebIdentityToken"] is not (null or WebToken))
        {
            return Text(
                "<ErrorResponse><Error><Code>InvalidIdentityToken</Code><Message>Unknown token</Message></Error></ErrorResponse>",
                400);
        }

        Grants.Enqueue($"{role} to {form["WebIdentityToken"] ?? Scope(request)[0]}");
        return Text($"""
            <{action}Response><{action}Result><Credentials>
              <AccessKeyId>{role}</AccessKeyId><SecretAccessKey>made-up</SecretAccessKey><SessionToken>made-up</SessionToken>
              <Expiration>{DateTime.UtcNow.AddHours(1):O}</Expiration></Credentials>
              <AssumedRoleUser><Arn>arn:aws:sts::123456789012:assumed-role/{role}/test</Arn></AssumedRoleUser>
            </{action}Result></{action}Response>
            """);
    }

    private (int, byte[]) UseBucket(HttpListenerContext context, byte[] body)
    {
        var (request, path) = (context.Request, context.Request.Url!.AbsolutePath);
        if (Scope(request) is not [var accessKey, _, var region, ..])
        {
            return Error(403, "AccessDenied");
        }

        BucketRequests.Enqueue((request.HttpMethod, path, accessKey));
        var signed = DateTime.ParseExact(request.Headers["X-Amz-Date"], "yyyyMMdd'T'HHmmss'Z'", CultureInfo.InvariantCulture);
        if ((DateTime.UtcNow + ClockOffset - signed).Duration() > TimeSpan.FromMinutes(15))
        {
            return Error(403, "RequestTimeTooSkewed");
        }

        if (region != Region && WrongRegionStatus == 301)
        {
            context.Response.Headers["x-amz-bucket-region"] = Region;
            return Error(301, "PermanentRedirect");
        }

        if (region != Region)
        {
            return Error(WrongRegionStatus, "AuthorizationHeaderMalformed", $"The region is wrong; expecting '{Region}'");
        }

        if (request.HttpMethod != "PUT")
        {
            context.Response.Headers["Last-Modified"] = (DateTime.UtcNow + ClockOffset).ToString("R");
            return _objects.TryGetValue(path, out byte[] found) ? (200, found)
                : Error(AbsentStatus, AbsentStatus == 404 ? "NoSuchKey" : "AccessDenied");
        }

        if (ThrottlesRewrites && _objects.ContainsKey(path))
        {
            return Error(429, "TooManyRequests");
        }

        _objects[path] = body;
        return Text("");
    }
}
