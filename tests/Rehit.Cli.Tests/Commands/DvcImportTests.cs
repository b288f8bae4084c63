using Rehit.Cli.Tests.Runs;

namespace Rehit.Cli.Tests;

/// <summary>Each case holds real DVC and the translation, made in a fresh clone, to the same expectations.</summary>
public sealed class DvcImportTests : IDisposable
{
    // Each number as it is written, and as Python prints it.
    private const string Numbers = "10_000=10000 0x1F=31 -0o17=-15 0b101=5 007=7 +3=3 -0=0 1_0.5_0=10.5 1e3=1000.0 1.=1.0 .5=0.5 "
        + "1e-5=1e-05 0.0001=0.0001 1e15=1000000000000000.0 1e16=1e+16 1234567890123456.5=1234567890123456.5 -0.0=-0.0 "
        + "1.5e300=1.5e+300 .inf=inf -.INF=-inf .NaN=nan 1e999=inf 123456789012345678901234567890=123456789012345678901234567890 "
        + ".5e3=.5e3 0X1F=0X1F 1:30=1:30 1.2.3=1.2.3 -1.25e16=-1.25e+16 1e17=1e+17 no=no True=true ~=None";

    private readonly Workspace _w = new();

    public DvcImportTests()
    {
        _w.Write(".dvc/config", "[core]\n  no_scm = true\n  analytics = false\n  check_update = false\n");
        (_w.Env["DVC_NO_ANALYTICS"], _w.Env["DVC_SITE_CACHE_DIR"], _w.Env["SHELL"]) = ("1", _w.Outside("dvc"), "/bin/bash");
    }

    public static TheoryData<string> Tools => ["rehit", "dvc"];

    public void Dispose() => _w.Dispose();

    [Theory]
    [MemberData(nameof(Tools))]
    public void Commands_get_the_same_values_and_variables(string tool)
    {
        var numbers = Numbers.Split(' ').Select(static pair => pair.Split('=')).ToList();
        string list = string.Concat(numbers.Select(static pair => $"- {pair[0]}\n"));
        _w.Write(".dvc/config", _w.Read(".dvc/config") + "[parsing]\n  bool = boolean_optional\n  list = append\n")
            .Write("work/keep", "")
            .Write("params.yaml", $"train: {{rate: 0x10, net: {{depth: 2}}}}\nn:\n{list}")
            .Write("dvc.yaml", $$$"""
                vars:
                  - train: {net: {wide: false}, flags: [true, 1_0]}
                  - params.yaml
                stages:
                  numbers:
                    cmd: echo {{{string.Join(' ', numbers.Select(static (_, index) => $"${{n[{index}]}}"))}}} > numbers.txt
                    outs: [numbers.txt]
                  merged:
                    vars:
                      - train: {seed: 1}
                    cmd: echo ${train} "[$1]" > merged.txt
                    deps: [numbers.txt]
                    outs: [merged.txt]
                  grid:
                    matrix: {size: [0x10], kind: [a]}
                    wdir: work
                    cmd: printenv DVC_ROOT DVC_STAGE > ${item.kind}.txt
                    outs: ["${item.kind}.txt"]
                  named:
                    foreach: {1_0: x}
                    do:
                      cmd: printenv DVC_ROOT DVC_STAGE > ${key}.txt
                      outs: ["${key}.txt"]
                """);

        Reproduce(tool);

        Assert.Equal(numbers.Select(static pair => pair[1]), _w.Read("numbers.txt").TrimEnd().Split(' '));
        Assert.Equal("--rate 16 --net.depth 2 --no-net.wide --flags True --flags 10 --seed 1 []\n", _w.Read("merged.txt"));
        Assert.Equal($"{_w.Root}\ngrid@16-a\n{_w.Root}\nnamed@10\n", _w.Read("work/a.txt") + _w.Read("10.txt"));
    }

    [Theory]
    [MemberData(nameof(Tools))]
    public void Outputs_are_removed_kept_and_left_alone_alike(string tool)
    {
        _w.Write("raw/a", "1").Write("survey.csv", "paid for").Write("dvc.yaml", """
            stages:
              prepare:
                cmd: cp -r raw prepared && cp -r raw slashed && cp -r raw llama-3.1-8b
                deps: [raw]
                outs: [prepared, slashed/, llama-3.1-8b]
              survey:
                cmd: echo again > survey.csv
                frozen: true
                outs: [survey.csv]
              train:
                foreach: [x]
                do:
                  cmd:
                    - cat llama-3.1-8b/a >> kept-${item}.log
                    - cat llama-3.1-8b/a survey.csv >> fresh-${item}.log
                  deps: [llama-3.1-8b/a, survey.csv]
                  outs:
                    - kept-${item}.log: {persist: true}
                    - fresh-${item}.log
            """);

        Reproduce(tool);
        _w.Write("raw/a", "2");
        Reproduce(tool);

        Assert.Equal(
            "llama-3.1-8b/a\nprepared/a\nslashed/a\n", _w.Shell("find llama-3.1-8b prepared slashed -mindepth 1").Out);
        Assert.Equal(("12", "2paid for", "paid for"), (_w.Read("kept-x.log"), _w.Read("fresh-x.log"), _w.Read("survey.csv")));
        Assert.Empty(_w.Displaced());
    }

    [Theory]
    [MemberData(nameof(Tools))]
    public void Only_files_that_are_not_ignored_rerun_a_stage(string tool)
    {
        string[] ignored = ["a.pyc", "deep/b.pyc", "top", "cache/c", "deep/local", "{x}", "v1", "$y"];
        string[] counted = ["keep.tmp", "deep/top", "deep/cache", "local", "x", "va"];
        string[] cases = [.. ignored, .. counted];
        _w.Write(".dvcignore", "# A comment\n*.pyc\n*.tmp\n!keep.tmp\n/data/*/top\ncache/\n{x}\nv[!a]\n$y\n")
            .Write("data/.dvcignore", "*/deep/local\n")
            .Write("work/keep", "")
            .Write("dvc.yaml", $$"""
                stages:
                  read:
                    foreach: [{{string.Join(", ", cases.Select(static (_, index) => index))}}]
                    do:
                      wdir: work
                      cmd: echo ${item} >> ~/runs
                      deps: ["../data/${item}"]
                """);
        for (int i = 0; i < cases.Length; i++)
        {
            _w.Write($"data/{i}/deep/source", "");
        }

        Reproduce(tool);
        foreach (var (index, name) in cases.Index())
        {
            _w.Write($"data/{index}/{name}", "new");
        }

        Reproduce(tool);

        Assert.Equal(counted, _w.Runs()[cases.Length..].Select(int.Parse).Order().Select(index => cases[index]));
    }

    [Theory]
    [MemberData(nameof(Tools))]
    public void A_stage_that_does_not_make_its_output_fails(string tool)
    {
        _w.Write("dvc.yaml", "stages: {a: {cmd: 'true', outs: [model.bin]}}");

        var result = Start(tool);

        Assert.NotEqual(0, result.ExitCode);
        Assert.Contains("model.bin", result.Err);
    }

    [Fact]
    public void An_output_folder_that_exists_at_the_import_is_not_made_beforehand()
    {
        _w.Write("raw/a", "1").Write("prepared/a", "0").Write("v1.0/a", "0")
            .Write("dvc.yaml", "stages: {a: {cmd: cp -r raw prepared && cp -r raw v1.0, deps: [raw], outs: [prepared, v1.0]}}");

        Reproduce("rehit");

        Assert.Equal("11", _w.Read("prepared/a") + _w.Read("v1.0/a"));
    }

    [Fact]
    public void A_file_in_a_folder_of_the_project_knows_its_root_and_names_the_other_files()
    {
        _w.Write("other/dvc.yaml", "").Write("sub/dvc.yaml", "stages: {a: {cmd: printenv DVC_ROOT DVC_STAGE > o, outs: [o]}}");

        string notes = _w.Rehit("init", "--from", "sub/dvc.yaml").Succeeds().Err;
        _w.Run();

        Assert.Equal($"{_w.Root}\nsub/dvc.yaml:a\n", _w.Read("sub/o"));
        Assert.Contains("other/dvc.yaml", notes);
    }

    private void Reproduce(string tool) => Start(tool).Succeeds();

    private ProgramResult Start(string tool)
    {
        if (tool == "dvc")
        {
            return _w.StartProgram(Workspace.Require("dvc"), "repro").Wait();
        }

        if (!_w.Exists("rehit.yaml"))
        {
            _w.Rehit("init", "--from", "dvc.yaml").Succeeds();
        }

        return _w.Rehit("run");
    }
}
