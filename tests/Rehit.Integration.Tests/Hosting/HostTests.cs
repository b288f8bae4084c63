using System.Collections.Concurrent;
using System.Net;
using System.Security.Claims;
using System.Text.Json;
using Microsoft.AspNetCore.Authentication;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Time.Testing;

namespace Rehit.Integration.Tests.Hosting;

public sealed class HostTests : IDisposable
{
    private readonly TempFolder _root = new();
    private readonly Log _log = new();

    public void Dispose() => _root.Dispose();

    [Fact]
    public async Task Configuration_overrides_the_path_and_code_overrides_configuration()
    {
        (long?, long?) seen = default;
        await using var app = Build(
            services => services.AddRehit("from-code", (_, options) =>
            {
                seen = (options.MemoryLimit, options.PrunePolicies.Single().MaxBytes);
                options.ReplayOnly = true;
            }),
            "Path=from-settings", "MemoryLimit=5000000", "MaxBytes=9000000", "ReplayOnly=false");
        await app.StartAsync();

        var fault = await Assert.ThrowsAsync<CacheException>(async () => await Twice(app.Services).GetAsync(1));

        Assert.Equal(CacheError.ReplayMiss, fault.Error);
        Assert.Equal((5_000_000, 9_000_000), seen);
        Assert.Equal(["from-settings"], Directory.GetDirectories(_root.Path).Select(Path.GetFileName));
    }

    [Theory]
    [InlineData("MaxBytes=0", "Rehit:MaxBytes must be a positive number")]
    [InlineData("MemoryLimit=-1", "Rehit:MemoryLimit must be a positive number")]
    [InlineData("Path= ", "Rehit:Path is empty")]
    [InlineData("MaxBytes=lots", "Rehit:MaxBytes")]
    [InlineData("ReplyOnly=true", "ReplyOnly")]
    public async Task A_bad_setting_stops_the_start_and_touches_nothing(string setting, string message)
    {
        await using var app = Build(services => services.AddRehit("store"), setting);

        Assert.Contains(message, (await Assert.ThrowsAnyAsync<Exception>(() => app.StartAsync())).Message);
        Assert.Empty(Directory.GetFileSystemEntries(_root.Path));
    }

    [Fact, Trait("Rule", "OBS-8")]
    public async Task The_cache_closes_after_the_services_that_use_it()
    {
        await using var app = Build(services => services.AddHostedService<LastWords>().AddRehit("store"));
        await app.StartAsync();
        var cache = app.Services.GetRequiredService<Cache>();

        await app.StopAsync();

        Assert.Throws<ObjectDisposedException>(() => cache.OpenSession());
        await using var again = Build(services => services.AddRehit("store"), "ReplayOnly=true");
        Assert.Equal(14, await Twice(again.Services).GetAsync(7));
        Assert.DoesNotContain(_log.Lines, line => line.StartsWith("Warning"));
    }

    [Fact]
    public async Task A_request_has_one_session_which_closes_with_it()
    {
        var (sessions, closed) = (new List<Session>(), new Gate());
        await using var app = Build(services => services.AddRehit());
        app.MapGet("/", (Session session, HttpContext context) =>
        {
            sessions.AddRange(session, context.RequestServices.GetRequiredService<Session>());
            session.OnClose(async () => closed.Open());
        });
        using var client = await app.ServeAsync();

        await client.GetStringAsync("/");
        await closed.PassAsync();
        await client.GetStringAsync("/");

        Assert.Equal([2, 2], sessions.CountBy(session => session).Select(each => each.Value));
    }

    [Fact]
    public async Task A_client_that_leaves_cancels_the_calls_of_its_session()
    {
        var (started, cancelled) = (new Gate(), new Gate());
        await using var app = Build(services => services.AddRehit());
        var endless = app.Services.GetRequiredService<Cache>().Define("endless", 1, async (int _, CallContext call) =>
        {
            call.CancellationToken.Register(cancelled.Open);
            started.Open();
            await new Gate().PassAsync(call.CancellationToken);
            return 0;
        });
        app.MapGet("/", async (Session session) => (await session.CallAsync(endless.For(1))).Id);
        using var client = await app.ServeAsync();

        var request = client.GetAsync("/");
        await started.PassAsync();
        client.CancelPendingRequests();

        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => request);
        await cancelled.PassAsync();
    }

    [Fact, Trait("Rule", "FLY-1")]
    public async Task Sixty_four_connections_that_wait_together_share_one_run()
    {
        var (all, waiting, runs) = (new Gate(), new ConcurrentDictionary<string, bool>(), 0);
        await using var app = Build(services => services.AddRehit("store"));
        var slow = app.Services.GetRequiredService<Cache>().Define("slow", 1, async (int _, CallContext call) =>
        {
            var run = Interlocked.Increment(ref runs);
            await all.PassAsync();
            return run;
        });
        app.MapGet("/", async (HttpContext context) =>
        {
            var answer = slow.GetAsync(1);
            if (waiting.TryAdd(context.Connection.Id, true) && waiting.Count == 64)
            {
                all.Open();
            }

            await context.Response.WriteAsync($"{await answer}");
        });
        using var client = await app.ServeAsync();

        var answers = await Task.WhenAll(Enumerable.Range(0, 64).Select(_ => client.GetStringAsync("/")));

        Assert.Equal(("1", 1), (Assert.Single(answers.Distinct()), runs));
    }

    [Fact]
    public async Task A_store_that_cannot_be_opened_is_logged_and_degrades_health_for_good()
    {
        var clock = new FakeTimeProvider(DateTimeOffset.UtcNow);
        File.WriteAllText(Path.Combine(_root.Path, "store"), "not a folder");
        await using var app = Build(services =>
            services.AddSingleton<TimeProvider>(clock).AddRehit("store").AddHealthChecks().AddRehitCheck());
        var health = app.Services.GetRequiredService<HealthCheckService>();

        Assert.Equal(2, await Twice(app.Services).GetAsync(1));
        clock.Advance(TimeSpan.FromMinutes(5));

        Assert.Equal(HealthStatus.Degraded, (await health.CheckHealthAsync()).Status);
        Assert.Contains(_log.Lines, line => line.StartsWith("Warning Rehit StoreUnavailable:"));
        await app.Services.GetRequiredService<Cache>().DisposeAsync();
        Assert.Equal(HealthStatus.Unhealthy, (await health.CheckHealthAsync()).Status);
    }

    [Fact]
    public async Task A_failing_tier_is_logged_and_degrades_health_for_as_long_as_it_is_out_of_use()
    {
        var (clock, tier) = (new FakeTimeProvider(DateTimeOffset.UtcNow), new FlakyTier());
        await using var app = Build(services => services
            .AddSingleton<TimeProvider>(clock).AddRehit("store", (_, options) => options.ReadFrom.Add(tier)).AddHealthChecks()
                .AddRehitCheck());
        var health = app.Services.GetRequiredService<HealthCheckService>();
        Assert.Equal(HealthStatus.Healthy, (await health.CheckHealthAsync()).Status);

        tier.IsDown = true;
        Assert.Equal(2, await Twice(app.Services).GetAsync(1));

        Assert.Equal(HealthStatus.Degraded, (await health.CheckHealthAsync()).Status);
        Assert.Contains(_log.Lines, line => line.StartsWith("Warning Rehit Tier:") && line.Contains("unplugged"));
        for (var minute = 0; minute < 12; minute += 2)
        {
            clock.Advance(TimeSpan.FromMinutes(2));
            Assert.Equal(HealthStatus.Degraded, (await health.CheckHealthAsync()).Status);
        }

        // A probe in the background finds it well again.
        tier.IsDown = false;
        using var patience = new CancellationTokenSource(TimeSpan.FromMinutes(1));
        while ((await health.CheckHealthAsync()).Status != HealthStatus.Healthy)
        {
            await Task.Delay(10, patience.Token);
            clock.Advance(TimeSpan.FromMinutes(1));
        }
    }

    [Fact, Trait("Rule", "DISK-12")]
    public async Task The_shutdown_timeout_ends_the_wait_for_a_body_and_cancels_it()
    {
        var app = Build(services => services.AddRehit("store")
            .Configure<HostOptions>(options => options.ShutdownTimeout = TimeSpan.FromMilliseconds(100)));
        await app.StartAsync();
        var (began, cancelled, never) = (new Gate(), new Gate(), new TaskCompletionSource<int>());
        var stuck = app.Services.GetRequiredService<Cache>().Define("stuck", 1, (int _, CallContext call) =>
        {
            call.CancellationToken.Register(cancelled.Open);
            began.Open();
            return never.Task;
        });
        _ = stuck.GetAsync(1).AsTask();
        await began.PassAsync();

        await app.StopAsync().WaitAsync(TimeSpan.FromSeconds(30));
        await app.DisposeAsync().AsTask().WaitAsync(TimeSpan.FromSeconds(30));

        await cancelled.PassAsync();
        await Assert.ThrowsAsync<ObjectDisposedException>(async () => await stuck.GetAsync(2));
    }

    [Fact, Trait("Rule", "OBS-8")]
    public async Task Dumps_are_served_only_where_mapped_and_to_those_authorized()
    {
        await using var app = Build(services => services.AddRehit("store").AddAuthorization()
            .AddAuthenticationCore(options => options.AddScheme<AnyHeader>("header", null)));
        app.UseRouting().UseAuthentication().UseAuthorization();
        app.MapRehitDumps("/admin").RequireAuthorization();
        using var client = await app.ServeAsync();
        await Twice(app.Services).GetAsync(1);

        Assert.Equal(HttpStatusCode.NotFound, (await client.GetAsync("/rehit/graph")).StatusCode);
        foreach (var (path, full) in new[] { ("/admin/graph", false), ("/admin/full", true) })
        {
            Assert.Equal(HttpStatusCode.Unauthorized, (await client.GetAsync(path)).StatusCode);
            using var direct = new MemoryStream();
            await app.Services.GetRequiredService<Cache>().DumpAsync(direct, full);

            var served = await client.SendAsync(new(HttpMethod.Get, path) { Headers = { { "User", "admin" } } });

            Assert.Equal(direct.ToArray(), await served.Content.ReadAsByteArrayAsync());
            Assert.Equal("application/json", served.Content.Headers.ContentType.MediaType);
            Assert.Equal(JsonValueKind.Object, JsonDocument.Parse(direct.ToArray()).RootElement.ValueKind);
        }
    }

    private static Operation<int, int> Twice(IServiceProvider services) =>
        services.GetRequiredService<Cache>().Define("twice", 1, (int number, CallContext _) => Task.FromResult(2 * number));

    private WebApplication Build(Action<IServiceCollection> add, params string[] settings)
    {
        var builder = Loopback.Builder(_root.Path);
        builder.Configuration.AddCommandLine([.. settings.Select(setting => "Rehit:" + setting)]);
        builder.Logging.AddProvider(_log);
        add(builder.Services);
        return builder.Build();
    }

    private sealed class LastWords(IServiceProvider services) : IHostedService
    {
        public Task StartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

        public Task StopAsync(CancellationToken cancellationToken) => Twice(services).GetAsync(7).AsTask();
    }

    private sealed class FlakyTier() : Tier("flaky")
    {
        public bool IsDown { get; set; }

        public override ValueTask<Stream?> ReadAsync(string key, CancellationToken cancellationToken = default) =>
            IsDown ? throw new IOException("It is unplugged.") : default;

        public override ValueTask WriteAsync(string key, Stream content, CancellationToken cancellationToken = default) =>
            default;
    }

    private sealed class AnyHeader : IAuthenticationHandler
    {
        private HttpContext _context;

        public async Task InitializeAsync(AuthenticationScheme scheme, HttpContext context) => _context = context;

        public async Task<AuthenticateResult> AuthenticateAsync() => _context.Request.Headers.ContainsKey("User")
            ? AuthenticateResult.Success(new(new ClaimsPrincipal(new ClaimsIdentity("header")), "header"))
            : AuthenticateResult.NoResult();

        public async Task ChallengeAsync(AuthenticationProperties? properties) => _context.Response.StatusCode = 401;

        public async Task ForbidAsync(AuthenticationProperties? properties) => _context.Response.StatusCode = 403;
    }

    private sealed class Log(string? category = null, ConcurrentQueue<string>? lines = null) : ILoggerProvider, ILogger
    {
        public ConcurrentQueue<string> Lines { get; } = lines ?? [];

        public ILogger CreateLogger(string categoryName) => new Log(categoryName, Lines);

        public IDisposable? BeginScope<TState>(TState state) => null;

        public bool IsEnabled(LogLevel logLevel) => true;

        void ILogger.Log<TState>(
            LogLevel level, EventId id, TState state, Exception? fault, Func<TState, Exception?, string> format) =>
            Lines.Enqueue($"{level} {category} {format(state, fault)}");

        public void Dispose()
        {
        }
    }
}
