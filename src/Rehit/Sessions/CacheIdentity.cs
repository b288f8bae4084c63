using Rehit.Identity;

namespace Rehit.Sessions;

/// <summary>Tells one opening of a cache from every other. A body may make requests of several caches.</summary>
internal sealed class CacheIdentity
{
    private readonly Lazy<Digest> _digest = new(RandomDigest.Next);

    public Digest Digest => _digest.Value;
}
