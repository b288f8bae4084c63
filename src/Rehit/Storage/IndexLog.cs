namespace Rehit.Storage;

/// <summary>Keeps the index's write-ahead log short. Every method that takes a connection needs the write lock.</summary>
internal sealed class IndexLog(StoreFolder folder, Watermark watermark)
{
    private const long WorthMoving = 256 * 1024, Overgrown = 6 << 20;
    private const int CommitsBetweenLooks = 32, PatienceMs = 100;

    private int _commits;

    /// <summary>Whether this process has forgotten, forced or withdrawn something.</summary>
    public bool HoldsInvalidation { get; private set; }

    /// <summary>
    /// Whether to empty the log at close. A long one would cost each later process its recovery, and damage to one that holds a
    /// forget would undo that. Any other is not worth the flush to disk.
    /// </summary>
    public bool IsWorthMoving => HoldsInvalidation || Length > WorthMoving;

    private long Length => new FileInfo(folder.Index + "-wal") is { Exists: true } log ? log.Length : 0;

    /// <summary>
    /// SQLite starts its log afresh only at a moment when nobody reads from it. Under readers that overlap there is none, and
    /// the log would fill the disk, so now and then a writer waits for them.
    /// </summary>
    public void NoteCommit(Connection db)
    {
        HoldsInvalidation |= db.Transaction.Invalidates;
        if (db.Transaction.MovesWatermark)
        {
            watermark.Write(db.Transaction.Position);
        }

        if (++_commits % CommitsBetweenLooks == 0 && Length > Overgrown)
        {
            db.Checkpoint(PatienceMs);
        }
    }

    /// <summary>
    /// The log is longer than what it adds to the index, so space that is borrowed for the move can be given back.
    /// </summary>
    public void Empty(Connection db)
    {
        if (!db.Checkpoint(HoldsInvalidation ? PatienceMs : 0) && File.Exists(folder.Spare))
        {
            File.Delete(folder.Spare);
            db.Checkpoint();
            folder.WriteSpare();
        }
    }
}
