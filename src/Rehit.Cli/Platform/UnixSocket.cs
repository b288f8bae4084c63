using System.Text;

namespace Rehit.Cli.Platform;

internal static unsafe class UnixSocket
{
    /// <summary>
    /// Whether a process is bound to the socket at this path. The server never notices the question: a datagram socket is turned
    /// away by the kernel, with one error if a server of another type is there and with another if none is.
    /// </summary>
    public static bool IsServed(string path)
    {
        const int AF_UNIX = 1, SOCK_DGRAM = 2, O_PATH = 0x200000, EPROTOTYPE = 91;

        // An address holds only 107 bytes, so the socket is named by a descriptor.
        using Descriptor file = new(Libc.open(path, O_PATH | Libc.O_CLOEXEC, 0));
        using Descriptor socket = new(Libc.socket(AF_UNIX, SOCK_DGRAM | Libc.O_CLOEXEC, 0));
        byte[] address = [AF_UNIX, 0, .. Encoding.ASCII.GetBytes($"/proc/self/fd/{file.Number}"), 0];
        fixed (byte* start = address)
        {
            return file.IsOpen && (Libc.connect(socket.Number, start, address.Length) == 0 || Libc.Errno == EPROTOTYPE);
        }
    }
}
