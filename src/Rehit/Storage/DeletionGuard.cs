using System.Diagnostics;

namespace Rehit.Storage;

/// <summary>Keeps one write from deleting what any process has in use.</summary>
/// <remarks>
/// The change is announced before the lists are read, so a process that lists something later waits for the commit. It does not
/// wait for a writer that has stalled, so a writer that has been slow reads the lists again.
/// </remarks>
internal sealed class DeletionGuard
{
    private readonly UseList _uses;
    private readonly List<long> _deleted = [];
    private HashSet<long> _listed = [];
    private long _readAt;

    public DeletionGuard(Transaction transaction, UseList uses)
    {
        _uses = uses;
        transaction.Announce();
        transaction.BeforeCommit(ReadAgainIfOld);
        Read();
    }

    /// <summary>Whether the write may delete something, which it is then taken to do.</summary>
    public bool MayDelete(long name)
    {
        ReadAgainIfOld();
        if (_listed.Contains(name))
        {
            return false;
        }

        _deleted.Add(name);
        return true;
    }

    private void ReadAgainIfOld()
    {
        if (Stopwatch.GetElapsedTime(_readAt) < WaitLimits.Least)
        {
            return;
        }

        Read();
        if (_listed.Overlaps(_deleted))
        {
            throw new WriteConflictException();
        }
    }

    private void Read()
    {
        var began = Stopwatch.GetTimestamp();
        _listed = _uses.ReadAll();

        // Lists so long that reading them uses up the allowance would otherwise be read again for each deletion.
        _readAt = Stopwatch.GetElapsedTime(began) < WaitLimits.Least / 2 ? began : Stopwatch.GetTimestamp();
        WritePoints.Reach("lists read");
    }
}
