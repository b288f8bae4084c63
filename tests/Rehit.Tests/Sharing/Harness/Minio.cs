using System.Diagnostics;
using System.Net;
using System.Net.Sockets;

namespace Rehit.Tests.Sharing;

/// <summary>
/// A real MinIO server on loopback, started on first use. Tests that need it skip if it is not on the path. To try another
/// vendor's server, start it with this bucket and these keys, and put its port in REHIT_S3_PORT.
/// </summary>
public sealed class Minio : IDisposable
{
    public const string Bucket = "cache", Admin = "admin", Password = "made-up-password";

    private static readonly string OtherServer = Environment.GetEnvironmentVariable("REHIT_S3_PORT");

    private readonly Lazy<int> _port;
    private DirectoryInfo _folder;
    private Process _server;

    public Minio() => _port = new(Start);

    public int Port
    {
        get
        {
            Assert.SkipUnless(
                IsInstalled("minio") && IsInstalled("mc"),
                "MinIO and its client (minio-server, minio-client) are not installed.");
            return _port.Value;
        }
    }

    /// <summary>Adds a user whose password is <see cref="Password"/>.</summary>
    public void AddUser(string name, string policy)
    {
        Assert.SkipUnless(OtherServer is null, "Only MinIO can be given users.");
        var (port, file) = (Port, Path.Join(_folder.FullName, $"{name}.json"));
        File.WriteAllText(file, policy);
        Client(port, "admin", "user", "add", "server", name, Password);
        Client(port, "admin", "policy", "create", "server", name, file);
        Client(port, "admin", "policy", "attach", "server", name, "--user", name);
    }

    /// <summary>Makes a versioned bucket with these lifecycle rules, which fails if the server refuses them.</summary>
    public void AddVersionedBucket(string name, string lifecycle)
    {
        Assert.SkipUnless(OtherServer is null, "Only MinIO can be given buckets.");
        Client(Port, "mb", "--with-versioning", $"server/{name}");
        Client(Port, ["ilm", "rule", "import", $"server/{name}"], lifecycle);
    }

    public void Dispose()
    {
        if (_server is not null)
        {
            _server.StandardInput.Close();
            _server.WaitForExit();
            _server.Dispose();
        }

        _folder?.Delete(recursive: true);
    }

    private static bool IsInstalled(string program) =>
        Environment.GetEnvironmentVariable("PATH").Split(':').Any(folder => File.Exists(Path.Join(folder, program)));

    private static int FreePort()
    {
        using var listener = new TcpListener(IPAddress.Loopback, 0);
        listener.Start();
        return ((IPEndPoint)listener.LocalEndpoint).Port;
    }

    private int Start()
    {
        Environment.SetEnvironmentVariable("AWS_EC2_METADATA_DISABLED", "true");
        if (OtherServer is not null)
        {
            return int.Parse(OtherServer);
        }

        _folder = Directory.CreateTempSubdirectory("rehit-minio-");
        var port = FreePort();

        // The shell ends the server when its input closes, so none outlives a test run that is killed.
        const string Script = """
            minio server "$0/data" --certs-dir "$0/certs" --address "127.0.0.1:$1" --quiet >"$0/log" 2>&1 &
            read x; kill -9 $!; wait 2>&-
            """;
        _server = Process.Start(new ProcessStartInfo("sh", ["-c", Script, _folder.FullName, $"{port}"])
        {
            RedirectStandardInput = true,
            Environment =
            {
                ["MINIO_ROOT_USER"] = Admin, ["MINIO_ROOT_PASSWORD"] = Password,
                ["MINIO_UPDATE"] = "off", ["MINIO_BROWSER"] = "off",
            },
        });

        using var http = new HttpClient(new HttpClientHandler { UseProxy = false });
        for (var waited = Stopwatch.StartNew(); !IsReady(); Thread.Sleep(100))
        {
            Assert.True(waited.Elapsed < TimeSpan.FromMinutes(1), "MinIO did not start.");
        }

        Client(port, "mb", $"server/{Bucket}");
        return port;

        bool IsReady()
        {
            try
            {
                using var response = http.Send(
                    new HttpRequestMessage(HttpMethod.Get, $"http://127.0.0.1:{port}/minio/health/cluster"));
                return response.IsSuccessStatusCode;
            }
            catch (HttpRequestException)
            {
                return false;
            }
        }
    }

    private void Client(int port, params string[] arguments) => Client(port, arguments, "");

    private void Client(int port, string[] arguments, string input)
    {
        using var client = Process.Start(
            new ProcessStartInfo("mc", ["--config-dir", Path.Join(_folder.FullName, "mc"), .. arguments])
            {
                RedirectStandardInput = true,
                RedirectStandardOutput = true,
                RedirectStandardError = true,
                Environment = { ["MC_HOST_server"] = $"http://{Admin}:{Password}@127.0.0.1:{port}" },
            });
        client.StandardInput.Write(input);
        client.StandardInput.Close();
        var errors = client.StandardError.ReadToEnd();
        client.WaitForExit();
        Assert.True(client.ExitCode == 0, errors);
    }
}
