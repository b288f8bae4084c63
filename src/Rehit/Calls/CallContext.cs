using Rehit.Answers;
using Rehit.Calls;
using Rehit.Identity;
using Rehit.Ownership;
using Rehit.Storage;

namespace Rehit;

/// <summary>What a body knows of its run, and what it can say about its result until it returns.</summary>
public sealed class CallContext
{
    private static readonly AsyncLocal<CallContext?> Ambient = new();

    private readonly Lock _lock = new();
    private readonly Lazy<(string Key, long Born)> _runKey;
    private HashSet<long>? _obtainedLazily;
    private volatile bool _ended;

    internal CallContext(Session session, Ask ask, long started, CancellationToken cancellationToken)
    {
        (Session, Call, CancellationToken) = (session, ask.Call, cancellationToken);
        Needs = new NeedsBuilder(session.Engine.Store.Changes.CatchUp());
        _runKey = new(() => MakeRunKey(ask, started));
        session.Body = this;
    }

    /// <summary>Cancelled when nobody waits for the run any longer.</summary>
    public CancellationToken CancellationToken { get; }

    /// <summary>The run's own session, with the bindings of the one that started it. It closes when the run ends.</summary>
    public Session Session { get; }

    /// <summary>The call that is being run.</summary>
    public Call Call { get; }

    /// <summary>
    /// A key for a cache that the body keeps itself. It is the same in every session and after eviction. Expiry, force,
    /// forget and narrowed reuse change it, so that the inner cache cannot undo them.
    /// </summary>
    public string RunKey => _runKey.Value.Key;

    /// <summary>The context of the body in whose asynchronous flow this code runs.</summary>
    internal static CallContext? Current
    {
        get => Ambient.Value is { _ended: false } context ? context : null;
        set => Ambient.Value = value;
    }

    internal NeedsBuilder Needs { get; }

    internal Reuse Reuse { get; private set; }

    internal TimeSpan EarlierRunTime { get; private set; }

    internal IReadOnlyList<(string Label, Digest Digest)> Digests { get; private set; } = [];

    internal IReadOnlyList<Unit> Units { get; private set; } = [];

    /// <summary>If the body read the run key, when that last changed by expiry, or zero if it never has.</summary>
    internal long? RunKeyBorn => _runKey.IsValueCreated ? _runKey.Value.Born : null;

    /// <summary>The latest failure of lazy work that the body asked for.</summary>
    internal Exception? FailedDependency { get; set; }

    /// <summary>Narrows how far the result may be reused. The caller gets it in any case.</summary>
    public void Limit(Reuse reuse) => Change(() => Narrow(Checked.Reuse(reuse, nameof(reuse))));

    /// <summary>
    /// Counts work that was done before the body began, such as that of a program which had to run before its key was known.
    /// The run time is what a hit is said to save, and what pruning weighs against the result's size.
    /// </summary>
    public void AddRunTime(TimeSpan time)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(time, TimeSpan.Zero);
        Change(() => EarlierRunTime += time);
    }

    /// <summary>
    /// Gives the result only to sessions that have bound a token. Passing or resolving a token requires it too.
    /// </summary>
    public void Require(Token token)
    {
        ArgumentNullException.ThrowIfNull(token);
        Change(() => Needs.Require(token.Digest));
    }

    /// <summary>
    /// Gives the result an extra digest, which makes it equivalent to all results of its type that carry the same.
    /// </summary>
    public void AddDigest(string label, Digest digest)
    {
        ArgumentNullException.ThrowIfNull(label);
        Change(() => Digests = [.. Digests, (label, digest)]);
    }

    /// <summary>Makes an empty mutable folder. It lasts as long as a result whose value holds it.</summary>
    public Volume CreateVolume()
    {
        ThrowIfEnded();
        var id = RandomDigest.Next();
        Session.Blobs.Protect(new Unit(id, IsBlob: false));
        return new Volume(id, Session.Engine.Units.CreateVolume(id));
    }

    /// <summary>Says that the result uses a unit of outside storage, which is released when its last user is collected.</summary>
    /// <param name="kind">A kind registered with <see cref="CacheOptions.AddStorage"/>.</param>
    /// <param name="key">The unit's key.</param>
    public void Occupy(string kind, string key)
    {
        ArgumentNullException.ThrowIfNull(kind);
        ArgumentNullException.ThrowIfNull(key);
        ThrowIfEnded();
        var unit = new Unit(UnitRow.KeyOf(kind, key), IsBlob: false);
        Session.Blobs.Protect(unit);
        Session.Engine.Units.Occupy(kind, key);
        Change(() => Units = [.. Units, unit]);
    }

    internal void Narrow(Reuse reuse)
    {
        lock (_lock)
        {
            Reuse = reuse > Reuse ? reuse : Reuse;
        }
    }

    internal void NoteObtained(Result result)
    {
        if (result.Head.Needs.LazyWork.Length > 0)
        {
            lock (_lock)
            {
                (_obtainedLazily ??= []).Add(result.Id);
            }
        }
    }

    /// <summary>Whether a result came from a nested request that gave lazy work, or could be embedded in one that did.</summary>
    internal bool MayHaveAskedFor(Result result)
    {
        lock (_lock)
        {
            return _obtainedLazily is not null && (_obtainedLazily.Contains(result.Id) || !Call.HasInput(result.Head.Identity));
        }
    }

    /// <summary>Runs a body, so that all requests in its flow pass their needs on to this context.</summary>
    internal async Task<Made> RunAsync(Func<CallContext, Task<Made>> body)
    {
        Current = this;
        try
        {
            return await body(this).ConfigureAwait(false);
        }
        finally
        {
            _ended = true;
        }
    }

    private void Change(Action change)
    {
        lock (_lock)
        {
            ThrowIfEnded();
            change();
        }
    }

    private void ThrowIfEnded()
    {
        if (_ended)
        {
            throw new InvalidOperationException($"The body of {Call} has returned, so its result can no longer be changed.");
        }
    }

    private (string, long) MakeRunKey(Ask ask, long started)
    {
        var engine = Session.Engine;
        var (floor, known) = engine.Store.Read(db =>
            (db.Floors.Highest(ask.Key.Short, ask.OperationFloor), db.Floors.RunKeyOf(ask.Key.Short)));
        var now = engine.Now;
        var born = known is null && ask.Lifetime is null ? 0 : now;
        if (known is var (since, deadline))
        {
            var end = Math.Min(deadline, Answer.After(since, ask.Lifetime));
            if (!Answer.HasExpired(since, end, now))
            {
                // The inner cache may answer with what it got under this key, which is no fresher for being asked again.
                born = since;
                Needs.Expire(end);
            }
        }

        Digest? confinement = ask.Reuse switch
        {
            Reuse.Session => new RecordWriter().Add(engine.Instance).Add(Session.Scope.Root.Id).Hash(),
            Reuse.None => RandomDigest.Next(),
            _ => null,
        };
        var key = new RecordWriter().Add(ask.Key.Digest).Add(ask.Force ? started : floor.Stamp).Add(born);
        return (key.AddOptional(confinement).Hash().ToString(), born);
    }
}
