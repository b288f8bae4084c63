using System.Collections.Concurrent;
using System.Diagnostics.CodeAnalysis;

namespace Rehit.Values;

/// <summary>The codecs of one cache: the built-in encoding, and what its user registered. Thread-safe once set up.</summary>
/// <param name="trimmed">Whether only included types can be trusted to show all their fields.</param>
internal sealed class Codecs(bool trimmed)
{
    /// <summary>What a trimmed program must keep of a type for it to be walked and rebuilt.</summary>
    public const DynamicallyAccessedMemberTypes Kept =
        DynamicallyAccessedMemberTypes.AllFields
        | DynamicallyAccessedMemberTypes.PublicProperties
        | DynamicallyAccessedMemberTypes.PublicConstructors
        | DynamicallyAccessedMemberTypes.NonPublicConstructors;

    private static readonly ConcurrentDictionary<Type, bool> Included = new();

    private readonly Dictionary<Type, Mapping> _mappings = [];
    private readonly ConcurrentDictionary<Type, object> _codecs = new();

    public Codecs()
        : this(Metadata.IsTrimmed)
    {
    }

    /// <summary>Whether fields are read where they lie. If not, each is read through reflection, which is slower.</summary>
    public bool ReadsInPlace { get; init; } = Layout.IsAsExpected;

    public static void Include<[DynamicallyAccessedMembers(Kept)] T>() => Included[typeof(T)] = true;

    /// <summary>Encodes each <typeparamref name="T"/> as a <typeparamref name="D"/>. Null never reaches the functions.</summary>
    public void Add<T, D>(int version, Func<T, D> encode, Func<D, T> decode)
    {
        ArgumentNullException.ThrowIfNull(encode);
        ArgumentNullException.ThrowIfNull(decode);
        if (typeof(T) == typeof(D) || Metadata.IsInput(typeof(T)) || Nullable.GetUnderlyingType(typeof(T)) is not null)
        {
            throw new ArgumentException(
                $"{Metadata.Name(typeof(T))} cannot have this codec. A codec maps a type to another one, and digests, handles "
                + "and nullable forms have none of their own.");
        }

        _mappings[typeof(T)] = new Mapping(version, typeof(D), value => encode((T)value), data => decode((D)data!));
        _codecs.Clear();
    }

    public Codec<T> For<T>() => (Codec<T>)_codecs.GetOrAdd(typeof(T), static (_, codecs) => new Codec<T>(codecs), this);

    public Mapping? MappingOf(Type type) => _mappings.GetValueOrDefault(type);

    public bool ShowsAllFields(Type type) => !trimmed || Included.ContainsKey(type);
}

/// <summary>A user's codec: the way from a type to one that can be encoded, and back.</summary>
internal sealed record Mapping(int Version, Type Data, Func<object, object?> Encode, Func<object?, object?> Decode);

/// <summary>An encoded value.</summary>
/// <param name="Bytes">Its canonical bytes, in which the entries of sets and dictionaries are sorted.</param>
/// <param name="References">What it refers to, in the order of its bytes.</param>
/// <param name="Order">Where each of those entries stood before the sort. It is empty if none has moved.</param>
internal readonly record struct Encoded(ReadOnlyMemory<byte> Bytes, IReadOnlyList<object> References, int[] Order);

/// <summary>A leaf of an argument, with the digest of its bytes or the identity of the input that it is.</summary>
internal readonly record struct Part(string[] Path, Digest Digest, object? Input);
