using System.Collections.Immutable;
using System.Numerics;

namespace Rehit.Integration.Tests.Generators;

/// <summary>
/// The rules for types that can be keyed stand twice: in the generator, which sees symbols, and in the encoder, which sees
/// types. This holds the two equal over the framework's structs and collections in the namespaces that either of them names.
/// </summary>
[Trait("Rule", "ID-7")]
public sealed class AgreementTests
{
    private static readonly string[] Namespaces =
        ["System", "System.Numerics", "System.Collections.Generic", "System.Collections.Immutable"];

    [Fact]
    public async Task The_generator_and_the_encoder_agree_on_scalars_and_collections()
    {
        Type[] homes = [typeof(int), typeof(Uri), typeof(BigInteger), typeof(SortedSet<>), typeof(ImmutableList<>)];
        var types = homes.SelectMany(home => home.Assembly.ExportedTypes).Distinct()
            .Where(type => Namespaces.Contains(type.Namespace) && !type.IsNested && !type.IsByRefLike && type != typeof(void))
            .Where(type => IsScalarOrCollection(type) && type != typeof(GCGenerationInfo))
            .Select(WithIntegers).OfType<Type>().ToList();
        var calls = types.Select((type, i) =>
            $"cache.Define<{NameOf(type)}, int>(\"op{i}\", 1, (a, c) => Task.FromResult(1));\n");
        var compiled = new Compiled($"class C {{ void M(Cache cache) {{\n{string.Concat(calls)}}} }}");
        var refusedLines = compiled.Problems.Select(problem => problem.Location.GetLineSpan().StartLinePosition.Line).ToHashSet();
        await using var cache = Cache.Open(null);

        var verdicts = types.Select((type, i) => (type, Generator: !refusedLines.Contains(i + 2), Encoder: Takes(cache, type)))
            .ToList();

        Assert.InRange(verdicts.Count(verdict => verdict is { Generator: true, Encoder: true }), 60, types.Count - 20);
        Assert.All(verdicts, verdict => Assert.Equal(verdict.Encoder, verdict.Generator));
    }

    // Of other classes the generator cannot see enough to judge, since their fields are private. For that reason it also
    // refuses GCGenerationInfo, whose fields all happen to back public properties.
    private static bool IsScalarOrCollection(Type type) =>
        type.IsValueType || type == typeof(Uri) || type.IsAssignableTo(typeof(System.Collections.IEnumerable))
        || type.IsAssignableTo(typeof(System.Runtime.CompilerServices.ITuple));

    private static Type? WithIntegers(Type type)
    {
        try
        {
            return type.IsGenericType ? type.MakeGenericType([.. type.GetGenericArguments().Select(_ => typeof(int))]) : type;
        }
        catch (ArgumentException)
        {
            return null;
        }
    }

    private static string NameOf(Type type) => $"{type.Namespace}.{type.Name.Split('`')[0]}"
        + (type.IsGenericType ? $"<{string.Join(", ", type.GenericTypeArguments.Select(_ => "int"))}>" : "");

    private static bool Takes(Cache cache, Type type) =>
        (bool)((Delegate)Defines<int>).Method.GetGenericMethodDefinition().MakeGenericMethod(type).Invoke(null, [cache]);

    private static bool Defines<T>(Cache cache) =>
        Record.Exception(() => cache.Define(typeof(T).FullName, 1, (T _, CallContext _) => Task.FromResult(1))) is null;
}
