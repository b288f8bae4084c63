using System.Collections.Immutable;
using System.Numerics;
using System.Text.Json;
using static Rehit.Tests.Values.Encodings;

namespace Rehit.Tests.Values;

public sealed class PropertyTests
{
    private static readonly JsonSerializerOptions WithFields = new() { IncludeFields = true };

    [Fact, Trait("Rule", "DISK-8")]
    public void Random_records_come_back_equal_and_have_one_key()
    {
        var random = new Random(1);
        var buffer = new byte[4096];
        for (var i = 0; i < 1000; i++)
        {
            var order = OrderOf(random);

            Assert.Equal(Print(order), Print(Copy(order)));
            Assert.True(Of<Order>().TryWriteKey(order, buffer, out var length));
            Assert.Equal(Hex(order), Convert.ToHexStringLower(buffer, 0, length));
        }
    }

    // The values are drawn from few, so that many are equal and many differ only in where a boundary falls.
    [Fact, Trait("Rule", "ID-2")]
    public void Bytes_are_equal_exactly_when_values_are()
    {
        var random = new Random(2);
        var pairs = Enumerable.Range(0, 20_000)
            .Select(_ =>
                (Some(random, () => Text(random)), Text(random), Some(random, () => Some(random, () => (byte)random.Next(2)))))
            .Select(value => (Text: Print(value), Bytes: Shape(value)))
            .Distinct()
            .ToArray();

        Assert.InRange(pairs.Length, 1000, 19_000);
        Assert.Equal(pairs.Length, pairs.DistinctBy(pair => pair.Text).Count());
        Assert.Equal(pairs.Length, pairs.DistinctBy(pair => pair.Bytes).Count());
    }

    [Fact, Trait("Rule", "DISK-5")]
    public void Mangled_bytes_give_a_value_or_a_fault_of_damage()
    {
        var random = new Random(3);
        Fuzz(random, OrderOf(random) with { Points = [new(1, 2), null], Seen = [1, 2] });
        Fuzz<object>(random, new List<object?> { 1m, DateTimeOffset.UnixEpoch, new Uri("file:///c"), BigInteger.One });
        Fuzz<object>(
            random, new Dictionary<string, object?> { ["é"] = new[] { "\ud800" }, ["b"] = new object[] { DateOnly.MaxValue } });
        Fuzz(
            random, (ImmutableSortedSet.Create("a", "b"), new Handle("a"), ImmutableArray.Create(Colour.Red), TimeOnly.MaxValue));
    }

    [Fact]
    public void Bytes_that_claim_much_are_refused_in_little_memory()
    {
        byte[] claim = [3, 0xFF, 0xFF, 0x3F];
        byte[] nested = [.. Enumerable.Repeat(claim, 100_000).SelectMany(each => each), .. new byte[1 << 20]];
        var codec = Of<object>();
        var before = GC.GetAllocatedBytesForCurrentThread();

        Assert.Contains("256 deep", Assert.Throws<CacheException>(() => codec.Read(nested, null!)).Message);
        Assert.Contains(
            "too soon", Assert.Throws<CacheException>(() => Of<long[]>().Read([0xFF, 0xFF, 0xFF, 0xFF, 7], null!)).Message);
        Assert.InRange(GC.GetAllocatedBytesForCurrentThread() - before, 0, 4 << 20);
    }

    private static void Fuzz<T>(Random random, T value)
    {
        var (encoded, references, _) = Of<T>().WriteValue(value);
        var bytes = encoded.ToArray();
        T Read(byte[] data) => Of<T>().Read(data, (_, index) => references[index]);
        for (var length = 0; length < bytes.Length; length++)
        {
            Assert.Equal(CacheError.Damaged, Assert.Throws<CacheException>(() => Read(bytes[..length])).Error);
        }

        Assert.Throws<CacheException>(() => Read([.. bytes, 0]));
        for (var i = 0; i < 1000; i++)
        {
            var mangled = bytes.ToArray();
            mangled[random.Next(bytes.Length)] = (byte)random.Next(256);
            mangled[random.Next(bytes.Length)] ^= (byte)random.Next(4);
            var fault = Record.Exception(() => Read(mangled));
            Assert.True(fault is null
                or CacheException { Error: CacheError.Damaged }, $"{Convert.ToHexString(mangled)}: {fault}");
        }
    }

    private static string Print<T>(T value) => JsonSerializer.Serialize(value, WithFields);

    private static string Print(Order order) => Print((
        order with { Series = [], Seen = [] }, order.Series.OrderBy(entry => entry.Key, StringComparer.Ordinal),
            order.Seen.Order()));

    private static string? Text(Random random) =>
        random.Next(5) == 0 ? null : new string(random.GetItems<char>("\0\u0001é", random.Next(3)));

    private static T[] Some<T>(Random random, Func<T> make) => [.. Enumerable.Range(0, random.Next(3)).Select(_ => make())];

    private static T? Maybe<T>(Random random, T value)
        where T : struct => random.Next(3) == 0 ? null : value;

    private static Order OrderOf(Random random) => new(
        Text(random),
        new decimal(random.Next(), random.Next(), random.Next(), random.Next(2) == 0, (byte)random.Next(29)),
        new DateTime(random.NextInt64(DateTime.MaxValue.Ticks), (DateTimeKind)random.Next(2)),
        new Mixed(
            (byte)random.Next(256), Text(random), Maybe(random, random.NextInt64()), Maybe(random, (Colour)random.Next(4)),
            Maybe(random, (random.Next(2) == 0, Text(random))),
                Maybe(random, new Guid(random.Next(), 1, 2, 3, 4, 5, 6, 7, 8, 9, 10))),
        [.. Some(random, () => random.Next(3) == 0 ? null : new Point(random.Next(), random.Next()))],
        Some(random, () => Text(random) ?? "null").Distinct().ToDictionary(key => key, _ => Some(random, random.NextDouble)),
        [.. Some(random, random.NextInt64)]);
}
