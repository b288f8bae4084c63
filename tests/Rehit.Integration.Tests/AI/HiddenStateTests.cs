using Microsoft.Extensions.AI;
using OpenAI.Chat;
using ChatMessage = Microsoft.Extensions.AI.ChatMessage;

#pragma warning disable OPENAI001 // The Responses API is marked as experimental.

namespace Rehit.Integration.Tests.AI;

/// <summary>Requests and responses that hold more than their JSON shows.</summary>
public sealed class HiddenStateTests : IAsyncLifetime
{
    private static readonly object Said = new
    {
        type = "message",
        id = "m1",
        role = "assistant",
        status = "completed",
        content = new[] { new { type = "output_text", text = "hello", annotations = Array.Empty<object>() } },
    };

    private static readonly object Unmodelled = new { type = "novel_call", id = "n1", status = "completed" };

    private readonly List<CacheException> _warnings = [];
    private ModelServer _server;
    private Cache _cache;

    private IChatClient Chat => _server.Client().GetChatClient("m").AsIChatClient().AsBuilder().UseRehit(_cache).Build();

    private IChatClient Responses =>
        _server.Client().GetResponsesClient().AsIChatClient("m").AsBuilder().UseRehit(_cache).Build();

    public async ValueTask InitializeAsync() =>
        (_server, _cache) = (await ModelServer.StartAsync(), Cache.Open(null, new() { OnWarning = _warnings.Add }));

    public async ValueTask DisposeAsync()
    {
        await _cache.DisposeAsync();
        await _server.DisposeAsync();
    }

    [Fact]
    public async Task An_image_whose_detail_the_key_cannot_see_is_sent_every_time_with_one_warning()
    {
        await Chat.GetResponseAsync(Picture(ChatImageDetailLevel.Low));
        await Chat.GetResponseAsync(Picture(ChatImageDetailLevel.High));
        await Chat.GetStreamingResponseAsync(Picture(ChatImageDetailLevel.Low)).ToChatResponseAsync();
        await Chat.GetStreamingResponseAsync(Picture(ChatImageDetailLevel.High)).ToChatResponseAsync();

        Assert.Equal(
            ["low", "high", "low", "high"],
            _server.Requests.Select(request => (string)request["messages"][0]["content"][0]["image_url"]["detail"]));
        Assert.Contains("'detail', a ChatImageDetailLevel", Assert.Single(_warnings).Message);
    }

    [Fact]
    public async Task Properties_that_the_key_sees_in_full_are_still_cached()
    {
        object[] values = ["low", 3, new { Size = 1 }, new { Size = 2 }, new List<object> { DayOfWeek.Monday }];

        foreach (var value in values.Concat(values))
        {
            await Chat.GetResponseAsync(Picture(value));
        }

        Assert.Equal(values.Length, _server.Requests.Count);
        Assert.Empty(_warnings);
    }

    [Theory, InlineData("message"), InlineData("bare"), InlineData("text"), InlineData("tuple"), InlineData("nested")]
    public async Task Conversations_that_differ_only_in_what_the_key_cannot_see_are_both_sent(string place)
    {
        ChatMessage Reply(string text) => place switch
        {
            "message" => new(ChatRole.Assistant, "") { RawRepresentation = new AssistantChatMessage(text) },
            "bare" => new(ChatRole.Assistant, [new AIContent { RawRepresentation = (ChatMessageContentPart)text }]),
            "text" => new(ChatRole.Assistant, [new TextContent("") { RawRepresentation = (ChatMessageContentPart)text }]),
            "tuple" => new(ChatRole.Assistant, "") { AdditionalProperties = new() { ["pair"] = new[] { (text, 1) } } },
            _ => new(ChatRole.Tool, [new FunctionResultContent("c", new TextContent("") { RawRepresentation = text })]),
        };

        await Chat.GetResponseAsync([Reply("a"), new(ChatRole.User, "go on")]);
        await Chat.GetResponseAsync([Reply("b"), new(ChatRole.User, "go on")]);

        Assert.Equal(2, _server.Requests.Count);
        Assert.Equal(CacheError.Unencodable, Assert.Single(_warnings).Error);
    }

    [Theory, InlineData(false), InlineData(true)]
    public async Task A_history_made_of_live_responses_hits_like_one_made_of_replays(bool usesResponses)
    {
        _server.Response = ("completed", [Said]);
        var client = usesResponses ? Responses : Chat;

        for (var round = 0; round < 2; round++)
        {
            var first = await client.GetResponseAsync("hi");
            await client.GetResponseAsync([new(ChatRole.User, "hi"), .. first.Messages, new(ChatRole.User, "go on")]);
        }

        Assert.Equal(2, _server.Requests.Count);
        Assert.Empty(_warnings);
    }

    [Theory]
    [InlineData("failed", false), InlineData("failed", true), InlineData("cancelled", false)]
    [InlineData("completed", false), InlineData("completed", true)]
    public async Task A_response_that_failed_or_has_an_unmodelled_item_is_not_stored(string status, bool streaming)
    {
        Task<ChatResponse> AskAsync() =>
            streaming ? Responses.GetStreamingResponseAsync("hi").ToChatResponseAsync() : Responses.GetResponseAsync("hi");

        _server.Response = (status, status == "completed" ? [Unmodelled, Said] : []);
        await AskAsync();
        _server.Response = ("completed", [Said]);
        await AskAsync();
        await AskAsync();

        Assert.Equal(2, _server.Requests.Count);
    }

    private static ChatMessage Picture(object detail) => new(
        ChatRole.User,
        [new DataContent(new byte[] { 1 }, "image/png") { AdditionalProperties = new() { ["detail"] = detail } }]);
}
