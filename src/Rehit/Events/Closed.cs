namespace Rehit.Events;

/// <summary>The errors for using what has been disposed.</summary>
internal static class Closed
{
    public static ObjectDisposedException Cache() => new("Cache", "The cache is closed. Open it again with Cache.Open.");

    public static void ThrowIfCache(bool isClosed)
    {
        if (isClosed)
        {
            throw Cache();
        }
    }

    public static void ThrowIfSession(bool isClosed)
    {
        if (isClosed)
        {
            throw new ObjectDisposedException("Session", "The session is closed. Open another with Cache.OpenSession.");
        }
    }
}
