using Rehit.Identity;
using Rehit.Platform;

namespace Rehit.Storage;

/// <summary>The store's own key, which makes the tokens of secrets useless for guessing them.</summary>
internal sealed class SecretKey(StoreIndex index, StoreWriter writer)
{
    private readonly Lazy<Digest> _key = new(() => ReadOrMake(index, writer));

    public Digest TokenOf(string secret) => Marker.Secret.Put(new RecordWriter().Add(_key.Value).Add(secret).Hash());

    private static Digest ReadOrMake(StoreIndex index, StoreWriter writer)
    {
        Digest? key = null;
        try
        {
            if (!index.IsInMemory && (key = index.Folder.ReadKey()) is null)
            {
                var write = new QueuedWrite(WriteKind.Upkeep, _ => key = index.Folder.ReadOrMakeKey()) { IsTransaction = false };
                writer.Submit(write);
                writer.Wait(write);
            }
        }
        catch (Exception e) when (e is CacheException || Disk.IsFault(e))
        {
            // Where no key can be kept, one for this process costs the hits on secrets and nothing else.
        }

        return key ?? RandomDigest.Next();
    }
}
