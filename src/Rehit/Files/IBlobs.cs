namespace Rehit.Files;

/// <summary>
/// One session's view of the blob store. A blob that it wrote or held stays until the session closes.
/// Thread-safe. A write that the store refuses throws <see cref="CacheError.StoreUnavailable"/>.
/// </summary>
internal interface IBlobs
{
    /// <summary>Blobs up to this size live in the index; larger ones are files.</summary>
    const int InlineLimit = 16 * 1024;

    /// <summary>The store's full path, which no glob may match; null for a cache in memory.</summary>
    string? StorePath { get; }

    /// <summary>Counts a request of the session until disposed, and adds the session's abort to the token.</summary>
    IDisposable Enter(ref CancellationToken cancellationToken);

    /// <summary>Protects those of the blobs that are present, and returns the others.</summary>
    IReadOnlyList<Digest> Hold(IReadOnlyCollection<Digest> digests);

    /// <summary>Gets blobs from a second tier, given the call whose result named them if known, and says if all came.</summary>
    ValueTask<bool> DownloadAsync(IReadOnlyList<Digest> digests, Call? source, CancellationToken cancellationToken);

    /// <summary>Stores small blobs in one commit.</summary>
    void PutSmall(IReadOnlyList<(Digest Digest, ReadOnlyMemory<byte> Bytes)> blobs);

    /// <summary>A new path on the store's file system, for a large blob that is being written.</summary>
    string NewTemporaryPath();

    /// <summary>Moves a finished temporary file into the store.</summary>
    void PutFile(string temporaryPath, Digest digest, long size);

    /// <summary>Waits for the puts so far, which may have been queued, and throws if the store refused one.</summary>
    ValueTask WaitForPutsAsync(CancellationToken cancellationToken);

    /// <summary>Where a blob's bytes are, not yet checked against its digest; null if it is absent.</summary>
    BlobLocation? Find(Digest digest);

    /// <summary>Deletes a blob that is missing or fails its digest, and discards the results that need it.</summary>
    void Discard(Digest digest);

    /// <summary>Reads a record that only saves time and may vanish at any prune; null if absent or corrupt.</summary>
    byte[]? ReadMemo(Digest key);

    /// <summary>Replaces such a record. It never throws, and may reach the disk later, in a batch.</summary>
    void WriteMemo(Digest key, byte[] data);
}

/// <summary>A blob's bytes, or else the file that holds them.</summary>
internal readonly record struct BlobLocation(byte[]? Bytes, string? Path);
