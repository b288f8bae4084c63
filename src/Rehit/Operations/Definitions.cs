using System.Collections.Concurrent;
using Rehit.Answers;
using Rehit.Events;
using Rehit.Identity;
using Rehit.Results;
using Rehit.Storage;
using Rehit.Values;

namespace Rehit.Operations;

/// <summary>The operations that this process has defined.</summary>
internal sealed class Definitions(
    ValueKinds kinds, KeyValuePair<string, Func<string?>>[] cacheImplicits, WriteBehindBuffer memos, Warnings warnings)
{
    private static readonly ConcurrentDictionary<string, int[]> Included = new();

    private readonly Lock _lock = new();
    private readonly ConcurrentDictionary<string, Definition[]> _byName = new();
    private readonly ConcurrentDictionary<Digest, Definition> _bySignature = new();

    /// <summary>
    /// An operation has been defined for the first time, which may outdate answers that called another version.
    /// </summary>
    public event Action? Added;

    /// <summary>The implicit inputs of every operation.</summary>
    public KeyValuePair<string, Func<string?>>[] CacheImplicits => cacheImplicits;

    public static void Include(string name, int version) =>
        Included.AddOrUpdate(name, [version], (_, versions) => [.. versions.Union([version])]);

    public Definition? Find(Digest signature) => _bySignature.GetValueOrDefault(signature);

    /// <exception cref="CacheException">The arguments cannot be keyed, or this contradicts an earlier definition.</exception>
    public Definition Define<TArgs, T>(string name, int version, Codec<TArgs> arguments, OperationOptions options, string? source)
    {
        if (arguments.Refusal is { } refusal)
        {
            throw new CacheException(CacheError.Unencodable, $"The arguments of '{name}' cannot be keyed. {refusal}");
        }

        if (cacheImplicits.FirstOrDefault(pair => options.Implicit.ContainsKey(pair.Key)).Key is { } twice)
        {
            throw new CacheException(
                CacheError.Conflict, $"Both the cache and '{name}' have an implicit input '{twice}'. Rename one.");
        }

        var types = (typeof(TArgs), typeof(T));
        lock (_lock)
        {
            var versions = _byName.GetValueOrDefault(name, []);
            if (Array.Find(versions, other => other.Version == version) is not { } definition)
            {
                definition = new Definition(name, version, types, arguments.ArgumentType, kinds.Of<T>(), options, source);
                (_byName[name], _bySignature[definition.Signature]) = ([.. versions, definition], definition);
                Added?.Invoke();
            }

            definition.Confirm(types, options);
            if (source is not null && definition.Source is not null
                && source != definition.Source && TextOf(source) != TextOf(definition.Source))
            {
                ReportChangedBody(definition);
            }

            return definition;
        }
    }

    /// <summary>Warns once if the body's text is not what it was under this version. The version alone decides hits.</summary>
    public void CheckBody(Definition definition)
    {
        if (definition.Source is { } source && definition.ClaimBodyCheck())
        {
            var key = new RecordWriter().Add("body").Add(definition.Name).Add(definition.Version).Hash().In(Domain.Memo);
            var text = new RecordWriter().Add(TextOf(source)).ToArray();
            var known = memos.ReadMemo(key);
            if (!known.AsSpan().SequenceEqual(text))
            {
                memos.WriteMemo(key, text);
                if (known is not null)
                {
                    ReportChangedBody(definition);
                }
            }
        }
    }

    /// <summary>Whether the operations that a body called would now get the implicit inputs that they had then.</summary>
    public bool ImplicitsMatch(Needs needs)
    {
        foreach (var nested in needs.Operations)
        {
            var matches = Serving(nested) is { } definition
                ? !definition.ImplicitsVary && definition.OwnImplicits(definition.ReadImplicits()) == nested.Implicits
                : nested.Implicits is null;
            if (!matches)
            {
                return false;
            }
        }

        return true;
    }

    /// <summary>An operation that a body called and that is now defined, or is going to be, only with other versions.</summary>
    public string? Outdated(Needs needs) => Array.Find(needs.Operations, nested => _byName.ContainsKey(nested.Name)
        ? Serving(nested) is null
        : Included.TryGetValue(nested.Name, out var versions) && !versions.Contains(nested.Version)).Name;

    // Layout is left out, so that another checkout's line ends or a reformatting are no change.
    private static Digest TextOf(string source) =>
        new RecordWriter().Add(string.Concat(source.Where(c => !char.IsWhiteSpace(c)))).Hash();

    private Definition? Serving(NestedOperation nested)
    {
        var versions = _byName.GetValueOrDefault(nested.Name, []);
        return Array.Find(versions, definition => definition.Version == nested.Version)
            ?? Array.Find(versions, definition => definition.AcceptVersions.Any(accepted => accepted.Key == nested.Version));
    }

    private void ReportChangedBody(Definition definition) => warnings.ReportOnce($"body {definition}", new CacheException(
        CacheError.BodyChanged,
            $"{definition} has a changed body. Its earlier results still hit: raise the version if they should not."));
}
