using System.Text.Json;
using System.Text.Json.Nodes;
using Microsoft.Extensions.AI;

namespace Rehit.AI;

/// <summary>Who is asked, and how. Two servers may give one name to different models, so the endpoint counts.</summary>
internal sealed record Model(string? Provider, string? Endpoint, string? Id, string? Variant, string Options);

internal sealed record Question(Model Model, string[] Tools, string[] Messages);

internal sealed record Passage(Model Model, string Text);

/// <summary>Makes the keys of model calls. What the provider may read and the key cannot is refused by name.</summary>
internal static class Keys
{
    private const string FurtherIn = "Add it further in, with ConfigureOptions after UseRehit, and name it in UseRehit's variant";

    public static Question Of(ChatClientMetadata? client, string? variant, IEnumerable<ChatMessage> messages, ChatOptions options)
    {
        var settings = Settings(options, options.RawRepresentationFactory, options.AdditionalProperties);
        var model = new Model(
            client?.ProviderName, Endpoint(client?.ProviderUri), options.ModelId ?? client?.DefaultModelId, variant, settings);
        var ids = new Dictionary<string, int>();
        return new Question(
            model, [.. (options.Tools ?? []).Select(Tool)], [.. messages.Select(message => Message(message, ids))]);
    }

    public static Model Of(EmbeddingGeneratorMetadata? generator, string? variant, EmbeddingGenerationOptions options)
    {
        var settings = Settings(options, options.RawRepresentationFactory, options.AdditionalProperties);
        var dimensions = FormattableString.Invariant($"{options.Dimensions ?? generator?.DefaultModelDimensions}");
        var id = options.ModelId ?? generator?.DefaultModelId;
        return new Model(generator?.ProviderName, Endpoint(generator?.ProviderUri), id, variant, settings + dimensions);
    }

    // A user name, password or query may be a credential.
    private static string? Endpoint(Uri? uri) => uri is { IsAbsoluteUri: true }
        ? uri.GetComponents(UriComponents.SchemeAndServer | UriComponents.Path, UriFormat.UriEscaped)
        : uri?.OriginalString;

    private static string Settings<T>(T options, Delegate? factory, AdditionalPropertiesDictionary? extras)
        where T : class
    {
        if (options.GetType() != typeof(T) || factory is not null)
        {
            throw Refuse(factory is null ? options.GetType().Name : $"{typeof(T).Name}.RawRepresentationFactory", FurtherIn);
        }

        var sorted = Extras(extras);
        var json = Json.NodeOf(options).AsObject();
        json.Remove("modelId");
        json.Remove("dimensions");
        json["additionalProperties"] = sorted;
        return json.ToJsonString();
    }

    private static JsonObject Extras(IReadOnlyDictionary<string, object?>? extras)
    {
        var sorted = new JsonObject();
        foreach (var (name, value) in extras?.OrderBy(extra => extra.Key, StringComparer.Ordinal).ToArray() ?? [])
        {
            sorted[name] = IsPlain(value)
                ? Json.NodeOf(value)
                : throw Refuse(
                    $"The additional property '{name}', a {value!.GetType().Name},", $"Pass a JsonElement. Or: {FurtherIn}");
        }

        return sorted;
    }

    private static bool IsPlain(object? value) =>
        value is null or string or bool or int or long or float or double or decimal or JsonElement or JsonNode or string[];

    private static string Tool(AITool tool)
    {
        var function = tool as AIFunctionDeclaration;
        if (function is null && tool.GetType() != typeof(HostedWebSearchTool))
        {
            throw Refuse($"The tool '{tool.Name}', a {tool.GetType().Name},", FurtherIn);
        }

        return new JsonObject
        {
            ["name"] = tool.Name,
            ["description"] = tool.Description,
            ["parameters"] = function is null ? null : Json.NodeOf(function.JsonSchema),
            ["returns"] = function?.ReturnJsonSchema is { } returns ? Json.NodeOf(returns) : null,
            ["extras"] = Extras(tool.AdditionalProperties),
        }.ToJsonString();
    }

    private static string Message(ChatMessage message, Dictionary<string, int> ids)
    {
        // A provider sends a raw form in place of the message. For the assistant's, see HiddenState.
        var hasRaw = message.RawRepresentation is not null || message.Contents.Any(each => each.RawRepresentation is not null);
        if (hasRaw && message.Role != ChatRole.Assistant)
        {
            throw Refuse($"The RawRepresentation in a {message.Role} message", "Give the message as Contents alone");
        }

        var json = Json.NodeOf(message).AsObject();
        json.Remove("messageId");
        json.Remove("createdAt");
        foreach (var content in json["contents"]!.AsArray())
        {
            Renumber(content, "callId", ids);
            Renumber(content, "requestId", ids);
            Renumber(content?["toolCall"], "callId", ids);
        }

        return json.ToJsonString();
    }

    // Ids are random, but which result answers which call is part of the question.
    private static void Renumber(JsonNode? content, string name, Dictionary<string, int> ids)
    {
        if (content?[name]?.GetValue<string>() is { } id)
        {
            ids.TryAdd(id, ids.Count);
            content[name] = ids[id];
        }
    }

    private static CacheException Refuse(string what, string mend) =>
        new(CacheError.Unencodable, $"{what} cannot be keyed. {mend}.");
}
