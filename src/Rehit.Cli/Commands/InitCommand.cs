using System.Text;
using Rehit.Cli.Dvc;
using Rehit.Cli.Pipelines;
using Rehit.Cli.Terminal;

namespace Rehit.Cli.Commands;

internal static class InitCommand
{
    // Its outputs have a folder of their own, so that running it cannot displace a file of the project.
    private const string Starter = """
        # Run this with 'rehit run'. Then run it again: nothing has changed, so nothing runs.
        # 'rehit why' says what would run, and 'rehit schema' describes every key for your editor.
        version: 2
        steps:
          greet:
            # One job for each value. For one job per file, write:  each: docs/*.txt
            matrix:
              name: [world, moon]
            # A bash script. $out is the first output; with 'each' there are $item and $stem too.
            run: echo "Hello, $name!" > "$out"
            # What the job makes. It is stored, and restored in place of running again.
            out: rehit-demo/$name.txt

          join:
            # All that the job reads: files, folders, globs, or another step's outputs. The script gets them as "$@".
            in: steps.greet
            run: cat "$@" | tee "$out"
            out: rehit-demo/all.md
            # env: MODEL        # a variable that matters: a new value reruns the job
            # secrets: API_KEY  # a variable that is passed, masked in logs and never stored
            # ttl: 7d           # run again once the result is this old

        """;

    private static readonly Option From = new("--from", "Translate a dvc.yaml") { Value = "FILE" };

    public static Command Definition { get; } = new("init", "Write a first pipeline file", Run)
    {
        Options = [GlobalOptions.File with { Help = "The file to write (default: rehit.yaml)" }, From],
        Examples =
        [
            ("rehit init", "Write a commented rehit.yaml that runs as it stands"),
            ("rehit init --from dvc.yaml", "Translate DVC's stages, and list what could not be carried over"),
        ],
    };

    private static Task<int> Run(Invocation call)
    {
        string path = call.Value(GlobalOptions.File) ?? Path.GetFileName(PipelineFile.In(".")) ?? PipelineFile.Name;
        if (Path.Exists(path))
        {
            throw new UserException($"{path} already exists, and was left as it is", ExitCodes.Failed);
        }

        var (text, notes) = call.Value(From) is { } source
            ? DvcImport.Translate(source, Path.GetDirectoryName(Path.GetFullPath(path))!)
            : (Starter, []);
        using (var file = new FileStream(path, FileMode.CreateNew))
        {
            file.Write(Encoding.UTF8.GetBytes(text));
        }

        if (notes.Count > 0)
        {
            Term.Warn($"not carried over as it was:{string.Concat(notes.Select(static note => $"\n  - {note}"))}");
        }

        Term.Note($"wrote {path}; now try 'rehit run'");
        return Task.FromResult(ExitCodes.Success);
    }
}
