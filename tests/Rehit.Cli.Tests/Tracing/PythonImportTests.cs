namespace Rehit.Cli.Tests.Tracing;

/// <summary>Python lists a folder to import from it, which must not make every new file there a change.</summary>
[Trait("Rule", "TRACE-4")]
public sealed class PythonImportTests : IDisposable
{
    private const string Here = "import os, pathlib; here = pathlib.Path(os.path.abspath(__file__)).parent\n";

    private readonly TraceBench _bench = new();

    public PythonImportTests()
    {
        Workspace.Require("python3");
        _bench.W.Write("helper.py", "X = 1").Write("pkg/__init__.py", "").Write("pkg/a.py", "").Write("pkg/b.py", "");
        _bench.W.Write("data/x.csv", "");
    }

    public void Dispose() => _bench.Dispose();

    [Theory]
    [InlineData("python3 main.py")]
    [InlineData("python3 -m main")]
    [InlineData("python3 main.py; python3 main.py")]
    public void Only_names_that_could_be_imported_count(string command)
    {
        _bench.W.Write("main.py", """
            import helper
            import json
            import pkg.a
            from pkg import b
            open("out/o", "w").close()
            try:
                import optional as plot
            except ImportError:
                pass
            import csv
            """);

        _bench.Run($"mkdir out; {command}");

        Assert.Equal("", _bench.ChangesAfter("touch notes.md plot.py json.md pkg/notes.md pkg/c.py; rm -r __pycache__ out"));
        Assert.Equal("./ has a new file json.py", _bench.ChangesAfter("touch json.py"));
        Assert.Equal("./ has a new file re.py", _bench.ChangesAfter("mv json.py re.py"));
        Assert.Equal("./ has a new folder optional", _bench.ChangesAfter("rm re.py; mkdir optional"));
        Assert.Equal("./ has a new file x.pth", _bench.ChangesAfter("rmdir optional; touch x.pth"));
        Assert.Equal("helper.py changed", _bench.ChangesAfter("rm x.pth; echo >> helper.py"));
    }

    [Theory]
    [InlineData("import os; os.listdir('.')", ".")]
    [InlineData("import os; here = os.path.abspath('.'); os.path.isdir(here); os.listdir(here); import json", ".")]
    [InlineData($"{Here}import helper; list(here.glob('*.md'))", ".")]
    [InlineData($"{Here}import helper; list(here.glob('*.md')); import json", ".")]
    [InlineData($"{Here}import helper; [open(p) for p in here.glob('*.py') if p.is_file()]", ".")]
    [InlineData($"{Here}import pkg.a; list((here / 'pkg').glob('*.md')); import json", "pkg")]
    [InlineData($"{Here}d = here / 'data'; d.exists(); d.is_dir(); list(d.glob('*')); import json", "data")]
    public void A_script_that_lists_a_folder_itself_sees_every_name(string script, string folder)
    {
        _bench.W.Write("main.py", script);

        _bench.Run("python3 main.py");

        Assert.Equal($"{folder}/ has a new file notes.md", _bench.ChangesAfter($"touch {folder}/notes.md"));
    }

    [Fact]
    public void Strict_counts_every_name()
    {
        _bench.IsStrict = true;
        _bench.W.Write("main.py", "import helper");

        Assert.Equal("./ has a new file notes.md", _bench.Run("python3 main.py").ChangesAfter("touch notes.md"));
    }
}
