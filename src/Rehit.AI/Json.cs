using System.Text.Json;
using System.Text.Json.Nodes;
using System.Text.Json.Serialization.Metadata;
using Microsoft.Extensions.AI;

namespace Rehit.AI;

/// <summary>The JSON forms that Microsoft.Extensions.AI gives its own types, which work under Native AOT.</summary>
internal static class Json
{
    private static readonly JsonSerializerOptions Compact = new(AIJsonUtilities.DefaultOptions) { WriteIndented = false };

    public static JsonNode NodeOf<T>(T value)
    {
        try
        {
            return JsonSerializer.SerializeToNode(value, Info<T>())!;
        }
        catch (Exception e) when (e is NotSupportedException or JsonException)
        {
            throw new CacheException(CacheError.Unencodable, $"This {typeof(T).Name} cannot be keyed. {e.Message}", e);
        }
    }

    /// <summary>The text of a value, or null if it holds a type that has none.</summary>
    public static string? TryWrite<T>(T value)
    {
        try
        {
            return JsonSerializer.Serialize(value, Info<T>());
        }
        catch (Exception e) when (e is NotSupportedException or JsonException)
        {
            return null;
        }
    }

    public static T Read<T>(string text) => JsonSerializer.Deserialize(text, Info<T>())!;

    public static JsonTypeInfo? TryGetInfo(Type type) => Compact.TryGetTypeInfo(type, out var info) ? info : null;

    private static JsonTypeInfo<T> Info<T>() => (JsonTypeInfo<T>)Compact.GetTypeInfo(typeof(T));
}
