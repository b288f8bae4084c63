using System.Runtime.CompilerServices;
using Rehit.Calls;
using Rehit.Identity;
using Rehit.Values;

namespace Rehit;

/// <summary>A named, versioned function whose results are cached. Several arguments are passed as a tuple or a record.</summary>
/// <typeparam name="TArgs">The type of its argument.</typeparam>
/// <typeparam name="T">The type of its result.</typeparam>
public sealed class Operation<TArgs, T>
{
    private const int LongestKey = 256;

    private readonly Engine _engine;
    private readonly Definition _definition;
    private readonly Codec<TArgs> _arguments;
    private readonly Func<TArgs, CallContext, Task<Made>> _body;
    private readonly KeyValuePair<string, Func<string?>>[] _implicits;
    private readonly Func<Cached<T>, Session, ValueTask>? _hook;
    private readonly bool _isPlain;

    private Operation(
        Engine engine, Definition definition, Func<TArgs, CallContext, Task<Made>> body,
        KeyValuePair<string, Func<string?>>[] implicits, Func<Cached<T>, Session, ValueTask>? hook)
    {
        (_engine, _definition, _body, _implicits, _hook) = (engine, definition, body, implicits, hook);
        _arguments = engine.Codecs.For<TArgs>();
        _isPlain = implicits.Length == 0 && hook is null;
    }

    /// <summary>Gives the value for an argument, running the body only if no usable result exists.</summary>
    /// <exception cref="InvalidOperationException">
    /// The result type is disposable or holds references, and so needs a session.
    /// </exception>
    [SkipLocalsInit]
    public ValueTask<T> GetAsync(TArgs args, CancellationToken cancellationToken = default)
    {
        // A hit in memory is found by the arguments' own bytes, so it computes no digest and allocates nothing.
        Span<byte> key = stackalloc byte[LongestKey];
        key[0] = HotTable.ByArguments;
        if (!_isPlain || CallContext.Current is not null || !_arguments.TryWriteKey(in args, key[1..], out var length))
        {
            return For(args).GetAsync(cancellationToken);
        }

        key = key[..(length + 1)];
        return !cancellationToken.IsCancellationRequested && _engine.WorkingSet.TryGet(_definition, key, out var value)
            ? new ValueTask<T>((T)value!)
            : _engine.PlainCalls.GetAsync(For(args), key.ToArray(), cancellationToken);
    }

    /// <summary>Makes the call for an argument, reading the implicit inputs now. Nothing is looked up or run yet.</summary>
    /// <exception cref="CacheException">The argument cannot be keyed.</exception>
    public Request<T> For(TArgs args)
    {
        var encoded = _arguments.WriteArguments(args);
        var implicits = Definition.Read(_implicits);
        var settings = _definition.Settings;
        var ask = new Ask(_definition.MakeCall(_definition.Version, encoded, implicits, Parts), _definition.Kind)
        {
            Definition = _definition,
            Inputs = encoded.References,
            Body = context => _body(Unchanged(args, encoded), context),
            PendingArguments = settings.Lazy ? _arguments.WriteValue(args) : null,
            Lifetime = settings.Lifetime,
            Reuse = settings.Reuse,
            Accepts = _definition.AcceptVersions.Length == 0 ? [] : [.. _definition.AcceptVersions.Select(Accepted)],
        };
        return new Request<T>(_engine, ask, _hook);

        (Call, string) Accepted(KeyValuePair<int, string> version) =>
            (_definition.MakeCall(version.Key, encoded, implicits, Parts), version.Value);

        CallPart[] Parts() =>
        [
            .. _arguments.Describe(encoded)
                .Select(part => new CallPart(part.Path, part.Digest, [.. (part.Input as IReference)?.Pieces ?? []])),
        ];
    }

    /// <summary>
    /// Gives this operation with a hook that runs in the caller's session each time a result is returned, whether run,
    /// joined or hit. If it fails, only that request does.
    /// </summary>
    public Operation<TArgs, T> OnDelivery(Func<Cached<T>, Session, ValueTask> hook)
    {
        ArgumentNullException.ThrowIfNull(hook);
        return new(_engine, _definition, _body, _implicits, _hook is not { } first ? hook : async (result, session) =>
        {
            await first(result, session).ConfigureAwait(false);
            await hook(result, session).ConfigureAwait(false);
        });
    }

    internal static Operation<TArgs, T> Define(
        Engine engine, string name, int version, Func<TArgs, CallContext, Task<Made>> body, OperationOptions? options,
            string? source)
    {
        ArgumentException.ThrowIfNullOrWhiteSpace(name);
        options ??= new OperationOptions();
        var implicits = Checked.Copy(options.Implicit, static pair => pair.Value is null, nameof(options));
        var arguments = engine.Codecs.For<TArgs>();
        if (arguments.Refusal is { } refusal)
        {
            throw new CacheException(CacheError.Unencodable, $"The arguments of '{name}' cannot be keyed. {refusal}");
        }

        if (engine.Implicits.FirstOrDefault(pair => options.Implicit.ContainsKey(pair.Key)).Key is { } twice)
        {
            throw new CacheException(
                CacheError.Conflict, $"Both the cache and '{name}' have an implicit input '{twice}'. Rename one.");
        }

        var types = (typeof(TArgs), typeof(T));
        var definition = engine.Definitions.Define(name, version, types, options, source, () =>
            new Definition(name, version, types, arguments.ArgumentType, engine.KindOf<T>(), options, source));
        if (options.Lazy)
        {
            definition.Resume = (stored, reference, context) =>
                body(arguments.Read(stored.Bytes.Span, reference, stored.Order), context);
        }

        return new Operation<TArgs, T>(engine, definition, body, [.. engine.Implicits, .. implicits], null);
    }

    // A list that was changed after it was keyed would leave the result for the new list under the key of the old.
    private TArgs Unchanged(TArgs args, Encoded keyed)
    {
        if (_arguments.IsImmutable)
        {
            return args;
        }

        var now = _arguments.WriteArguments(args);
        return now.Bytes.AsSpan().SequenceEqual(keyed.Bytes) && now.References.SequenceEqual(keyed.References)
            ? args
            : throw new InvalidOperationException(
                $"The argument of '{_definition.Name}' was changed after its call was made. Pass a copy.");
    }
}
