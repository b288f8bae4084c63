using System.ClientModel;
using System.ClientModel.Primitives;
using System.Collections.Concurrent;
using System.Runtime.InteropServices;
using System.Text.Json;
using System.Text.Json.Nodes;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using OpenAI;

namespace Rehit.Integration.Tests.AI;

internal enum Fault
{
    None,
    Refuse,
    Abort,
    EndEarly,
}

/// <summary>Speaks OpenAI's protocol on loopback. Every reply differs, so a test can tell a replay from a call.</summary>
internal sealed class ModelServer : IAsyncDisposable
{
    private readonly WebApplication _app = Loopback.Builder().Build();
    private HttpClient _http;

    public ConcurrentQueue<JsonNode> Requests { get; } = [];

    public Fault Fault { get; set; }

    /// <summary>The status and the items of output that the Responses API gives.</summary>
    public (string Status, object[] Output) Response { get; set; }

    /// <summary>If set, a stream waits here after its first event.</summary>
    public Gate? Pause { get; set; }

    /// <summary>Opens when a client hangs up during the pause.</summary>
    public Gate HungUp { get; } = new();

    public static async Task<ModelServer> StartAsync()
    {
        var server = new ModelServer();
        server._app.MapPost("/{site}/chat/completions", server.ChatAsync);
        server._app.MapPost("/{site}/embeddings", server.EmbedAsync);
        server._app.MapPost("/{site}/responses", server.RespondAsync);
        server._http = await server._app.ServeAsync();
        return server;
    }

    public OpenAIClient Client(string site = "v1", string key = "made-up") => new(new ApiKeyCredential(key), new()
    {
        Endpoint = new Uri(_http.BaseAddress, site),
        Transport = new HttpClientPipelineTransport(_http),
        RetryPolicy = new ClientRetryPolicy(0),
    });

    public async ValueTask DisposeAsync()
    {
        _http.Dispose();
        await _app.DisposeAsync();
    }

    private async Task<JsonNode> ReadAsync(HttpContext context)
    {
        var request = await JsonNode.ParseAsync(context.Request.Body);
        Requests.Enqueue(request);
        return request;
    }

    private async Task EmbedAsync(HttpContext context)
    {
        var texts = (await ReadAsync(context))["input"].AsArray();
        var data = texts.Select((text, index) => new
        {
            index,
            embedding = Convert.ToBase64String(MemoryMarshal.AsBytes<float>([text.GetValue<string>().Length, Requests.Count])),
        });
        await context.Response.WriteAsJsonAsync(
            new { model = "m", data, usage = new { prompt_tokens = texts.Count, total_tokens = texts.Count } });
    }

    private async Task RespondAsync(HttpContext context)
    {
        var request = await ReadAsync(context);
        var (status, output) = Response;
        var error = status == "failed" ? new { code = "server_error", message = "It broke." } : null;
        var response = new { id = "reply", @object = "response", created_at = 1, model = "m", status, error, output };
        if ((bool?)request["stream"] != true)
        {
            await context.Response.WriteAsJsonAsync(response);
            return;
        }

        context.Response.ContentType = "text/event-stream";
        object[] events =
        [
            new { type = "response.created", response },
            .. output.Select((item, index) => new { type = "response.output_item.done", output_index = index, item }),
            new { type = $"response.{status}", response },
        ];
        foreach (var each in events)
        {
            await context.Response.WriteAsync($"data: {JsonSerializer.Serialize(each)}\n\n");
        }
    }

    private async Task ChatAsync(HttpContext context)
    {
        var request = await ReadAsync(context);
        var last = request["messages"].AsArray()[^1];
        var callsTool = request["tools"] is not null && (string)last["role"] == "user";
        var function = new { name = "weather", arguments = """{"city":"Oslo"}""" };
        var call = new { index = 0, id = $"call_{Guid.NewGuid():N}", type = "function", function };
        object message = callsTool
            ? new { role = "assistant", tool_calls = new[] { call } }
            : new { role = "assistant", content = $"{Requests.Count}:{last["content"]}" };
        var reason = callsTool ? "tool_calls" : "stop";
        if (Fault == Fault.Refuse)
        {
            context.Response.StatusCode = 429;
        }
        else if ((bool?)request["stream"] == true)
        {
            await StreamAsync(context, message, reason);
        }
        else
        {
            await context.Response.WriteAsJsonAsync(Reply(new { index = 0, message, finish_reason = reason }));
        }
    }

    private async Task StreamAsync(HttpContext context, object first, string reason)
    {
        context.Response.ContentType = "text/event-stream";
        await SendAsync(new { index = 0, delta = first });
        context.RequestAborted.Register(HungUp.Open);
        await (Pause?.PassAsync(context.RequestAborted) ?? Task.CompletedTask);
        if (Fault == Fault.Abort)
        {
            context.Abort();
        }
        else if (Fault == Fault.None)
        {
            await SendAsync(new { index = 0, delta = new { content = reason == "stop" ? "!" : null }, finish_reason = reason });
            await context.Response.WriteAsync("data: [DONE]\n\n");
        }

        Task SendAsync(object choice) => context.Response.WriteAsync($"data: {JsonSerializer.Serialize(Reply(choice))}\n\n");
    }

    private object Reply(object choice) =>
        new { id = $"reply-{Requests.Count}", created = Requests.Count, model = "m", choices = new[] { choice } };
}
