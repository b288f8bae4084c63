using System.Collections.Concurrent;
using Rehit.Cli.Keys;
using Rehit.Cli.Pipelines;
using Rehit.Cli.Terminal;

namespace Rehit.Cli.Checkouts;

/// <summary>The folder <c>.rehit/</c> of a root. Nothing in it decides a hit, so losing it loses only explanations.</summary>
internal sealed class Checkout
{
    private readonly string _owner;
    private readonly Lazy<ConcurrentDictionary<Part, bool>> _leftByAnyone;
    private readonly ConcurrentDictionary<Part, bool> _adopted = [];

    public Checkout(Pipeline pipeline)
    {
        Root = pipeline.Root;
        Folder = Path.Join(Root, ".rehit");
        _owner = Path.GetFileName(pipeline.File) is not ("rehit.yaml" or "rehit.yml") and var name ? name : "";
        _leftByAnyone = new(ReadAllLeft);
        Displaced = new(this);
        Repositories = new(this);
    }

    public string Root { get; }

    public string Folder { get; }

    /// <summary>False until <see cref="Prepare"/> succeeds, so that commands that only look change nothing.</summary>
    public bool IsWritable { get; private set; }

    public string LockFile => Path.Join(Folder, "lock");

    public string Scratch => IsWritable ? Path.Join(Folder, "tmp") : Path.GetTempPath();

    public string LastRunFile => Path.Join(Folder, "last-run");

    public Displaced Displaced { get; }

    public Repositories Repositories { get; }

    /// <summary>Makes the folder, which git is to ignore. Gives the reason if it cannot be written.</summary>
    public string? Prepare()
    {
        try
        {
            string ignore = Path.Join(Folder, ".gitignore");
            if (!File.Exists(ignore))
            {
                Directory.CreateDirectory(Path.Join(Folder, "steps"));
                using var file =
                    new FileStream(ignore, FileMode.OpenOrCreate, FileAccess.Write, FileShare.ReadWrite, bufferSize: 0);
                file.Write("*\n"u8);
            }

            IsWritable = true;
            return null;
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return e.Message;
        }
    }

    /// <summary>
    /// A name for the step's files and locks that is safe in a path, and tells apart the pipelines of one folder.
    /// </summary>
    public string IdOf(string step) => Digest.Of($"{_owner}/{step}").ToString()[..24];

    /// <summary>The ids of all that is remembered here, whichever pipeline or command it belongs to.</summary>
    public HashSet<string> StepIds() => [.. StepFiles().Select(static path => Path.GetFileName(path))];

    public StepMemory MemoryOf(string step) => new(this, Path.Join(Folder, "steps", IdOf(step)));

    /// <summary>Whether some job or restore left just this, whatever its step is called today.</summary>
    public bool WasLeft(Part file) => _adopted.ContainsKey(file) || _leftByAnyone.Value.ContainsKey(file);

    /// <summary>Notes, for this run, a file that rehit left but that no job's memory now lists.</summary>
    public void Adopt(Part file) => _adopted[file] = true;

    /// <summary>A file's bytes, or none if it cannot be read.</summary>
    public static byte[] Read(string path)
    {
        try
        {
            if (!File.Exists(path))
            {
                return [];
            }

            using var file = File.OpenHandle(path, share: FileShare.ReadWrite | FileShare.Delete);
            byte[] bytes = GC.AllocateUninitializedArray<byte>((int)Math.Min(RandomAccess.GetLength(file), Array.MaxLength));
            int length = 0;
            while (length < bytes.Length && RandomAccess.Read(file, bytes.AsSpan(length), length) is > 0 and var count)
            {
                length += count;
            }

            return length == bytes.Length ? bytes : bytes[..length];
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return [];
        }
    }

    /// <summary>Replaces a file in one move, so that a reader or a kill never meets half of it.</summary>
    public void Replace(string path, ReadOnlySpan<byte> bytes)
    {
        string temporary = $"{path}.{Environment.ProcessId}.tmp";
        try
        {
            if (Write(temporary, FileMode.Create, bytes))
            {
                File.Move(temporary, path, overwrite: true);
            }
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            GiveUp();
        }
    }

    /// <summary>A fault costs one warning and the memory of this run, never the run.</summary>
    public bool Write(string path, FileMode mode, ReadOnlySpan<byte> bytes)
    {
        // A job may have removed the folder, as `git clean -x` does.
        for (int attempt = 0; IsWritable; attempt++)
        {
            try
            {
                using var file =
                    new FileStream(path, mode, FileAccess.Write, FileShare.ReadWrite | FileShare.Delete, bufferSize: 0);
                file.Write(bytes);
                return true;
            }
            catch (DirectoryNotFoundException) when (attempt == 0)
            {
                Prepare();
                MakeParent(path);
            }
            catch (Exception e) when (e is IOException or UnauthorizedAccessException)
            {
                GiveUp();
                break;
            }
        }

        return false;
    }

    private void MakeParent(string path)
    {
        try
        {
            Directory.CreateDirectory(Path.GetDirectoryName(path)!);
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            GiveUp();
        }
    }

    private void GiveUp() => Term.Warn($"cannot write in {Folder}, so this run will not be remembered");

    private string[] StepFiles() =>
        Path.Join(Folder, "steps") is var steps && Directory.Exists(steps) ? Directory.GetFiles(steps) : [];

    private ConcurrentDictionary<Part, bool> ReadAllLeft()
    {
        ConcurrentDictionary<Part, bool> left = [];
        foreach (string path in StepFiles())
        {
            StepMemory memory = new(this, path);
            foreach (string label in memory.Labels)
            {
                foreach (var file in (memory[label]?.Left ?? Parts.None).All)
                {
                    left[file] = true;
                }
            }
        }

        return left;
    }
}
