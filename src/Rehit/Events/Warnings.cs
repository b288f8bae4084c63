using System.Collections.Concurrent;

namespace Rehit.Events;

/// <summary>Where faults go that the cache survives.</summary>
internal sealed class Warnings(Action<CacheException>? sink, TimeProvider? time = null)
{
    private static readonly TimeSpan RepeatEvery = TimeSpan.FromMinutes(1);

    private readonly TimeProvider _time = time ?? TimeProvider.System;
    private readonly Dictionary<string, (CacheException Fault, long SaidAt)> _lasting = [];
    private readonly ConcurrentDictionary<string, bool> _said = new();

    public void Report(CacheError error, string message, Exception? cause = null) => Report(new(error, message, cause));

    public void Report(CacheException fault)
    {
        try
        {
            (sink ?? WriteToStandardError)(fault);
        }
        catch (Exception)
        {
            // Warnings come from cleanup and from other callers' work, which a broken sink must not fail.
        }
    }

    /// <summary>Reports something that only a change to the program can end, such as a type without a codec.</summary>
    public void ReportOnce(string subject, CacheException fault)
    {
        if (_said.TryAdd(subject, true))
        {
            Report(fault);
        }
    }

    /// <summary>Reports a state that every call may meet, such as a full disk. It is repeated at most once a minute.</summary>
    /// <param name="subject">What is in that state.</param>
    /// <param name="fault">The warning.</param>
    /// <param name="isNews">Whether it has just begun, and so is reported however recent the subject's last warning was.</param>
    public void ReportLasting(string subject, CacheException fault, bool isNews = false)
    {
        bool isDue;
        lock (_lasting)
        {
            isDue = !_lasting.TryGetValue(subject, out var last) || isNews || _time.GetElapsedTime(last.SaidAt) >= RepeatEvery;
            _lasting[subject] = (fault, isDue ? _time.GetTimestamp() : last.SaidAt);
        }

        if (isDue)
        {
            Report(fault);
        }
    }

    /// <summary>Says that the state last reported under a subject goes on.</summary>
    public void ReportAgain(string subject)
    {
        CacheException? fault;
        lock (_lasting)
        {
            fault = _lasting.GetValueOrDefault(subject).Fault;
        }

        if (fault is not null)
        {
            ReportLasting(subject, fault);
        }
    }

    /// <summary>Runs code of the host whose failure must stop nothing else.</summary>
    public async ValueTask<bool> GuardAsync(string what, Func<ValueTask> hook)
    {
        try
        {
            await hook().ConfigureAwait(false);
            return true;
        }
        catch (Exception e)
        {
            Report(CacheError.HookFailed, $"{what} failed: {e.Message}", e);
            return false;
        }
    }

    private static void WriteToStandardError(CacheException fault) => Console.Error.WriteLine($"rehit: warning: {fault.Message}");
}
