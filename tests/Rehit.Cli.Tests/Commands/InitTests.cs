using Rehit.Cli.Dvc;
using Rehit.Cli.Pipelines;

namespace Rehit.Cli.Tests;

public sealed class InitTests : IDisposable
{
    private const string Params = "seed: 1\ntrain: {rate: 0.20, deep: true, tags: [a, b c]}\nsizes: [1, 2]\n";

    private const string Stages = """
        vars:
          - greeting: hello
        plots: [chart.png]
        stages:
          prepare:
            desc: Makes the data
            cmd:
              - cd / && true
              - echo ${greeting} > "data[1].txt"; yes | head -1 >> "data[1].txt"
            params: [seed]
            outs: ["data[1].txt"]
          cut:
            foreach: ${sizes}
            do:
              wdir: work
              cmd: awk 'NR <= ${item}' "../data[1].txt" > ${item}.txt
              deps: ["../data[1].txt"]
              outs:
                - ${item}.txt: {cache: false}
          train:
            matrix: {model: [cnn, rnn], rate: [0.10, 1e-5]}
            cmd: echo ${item.model} "${item.rate}" ${train} > ${item.model}-${item.rate}.bin
            deps: [work/2.txt]
            params:
              - params.yaml: [train.rate]
            metrics: ["${item.model}-${item.rate}.bin"]
          region:
            foreach: {uk: {city: Leeds}, us: {city: New York}}
            do:
              cmd: echo '${item.city}' \${HOME+set} > ${key}.txt
              outs: ["${key}.txt"]

        """;

    private readonly Workspace _w = new();

    public void Dispose() => _w.Dispose();

    [Fact]
    [Trait("Rule", "CMD-7")]
    public void Starter_file_runs_in_an_empty_folder_and_then_hits()
    {
        _w.Rehit("init").Succeeds();

        Assert.Equal("join | Hello, moon!\njoin | Hello, world!\n", _w.Rehit("run").Succeeds().Out);
        Assert.Empty(_w.Rehit("run", "--frozen").Succeeds().Out);
    }

    [Theory]
    [InlineData("rehit.yaml")]
    [InlineData("rehit.yml")]
    [Trait("Rule", "CMD-7")]
    public void Existing_file_is_never_overwritten_or_shadowed(string name)
    {
        _w.Write(name, "mine");

        Assert.Contains("already exists", _w.Rehit("init").Exits(1).Err);
        Assert.Equal("mine", File.ReadAllText(Assert.Single(Directory.GetFiles(_w.Root))));
    }

    [Fact]
    public void Translated_stages_make_what_dvc_makes_and_follow_only_their_own_parameters()
    {
        _w.Write("dvc.yaml", Stages).Write("params.yaml", Params).Write("work/keep", "");

        string notes = _w.Rehit("init", "--from", "dvc.yaml").Succeeds().Err;
        _w.Rehit("run").Succeeds();

        Assert.Contains("'plots' is dropped", notes);
        Assert.Contains("${sizes}, ${train} are written into the steps", notes);
        Assert.Equal(
            ["prepare", "cut", "train", "region@uk", "region@us"],
            PipelineFile.Load(_w.PathOf("rehit.yaml")).Steps.Select(s => s.Name));
        Assert.Equal(
            ("hello\n", "hello\ny\n", "New York set\n"),
            (_w.Read("work/1.txt"), _w.Read("work/2.txt"), _w.Read("us.txt")));
        Assert.Equal("rnn 1e-05 --rate 0.2 --deep --tags a b c\n", _w.Read("rnn-1e-05.bin"));
        _w.Write("params.yaml", $"# A comment\nunused: 2\n{Params}").Rehit("run", "--frozen").Succeeds();
        _w.Write("params.yaml", Params.Replace("seed: 1", "seed: 2")).Rehit("run", "--frozen").Exits(3);
    }

    [Theory]
    [InlineData("frozen: true", "it is frozen, so it is left out")]
    [InlineData("meta: {a: b}", "'meta' is dropped")]
    [InlineData("deps: [s3://bucket/key]", "s3://bucket/key is not a file")]
    [InlineData("outs: [../up]", "the step always runs")]
    [InlineData("params: [{p.toml: [a]}]", "any change to p.toml")]
    [InlineData("deps: [\"${nowhere}\"]", "stage 'b' is left out: ")]
    public void What_cannot_be_carried_over_is_listed(string line, string note)
    {
        _w.Write("dvc.yaml", $"stages:\n  a:\n    cmd: x\n  b:\n    cmd: y\n    {line}\n");

        var (text, notes) = DvcImport.Translate(_w.PathOf("dvc.yaml"), _w.Root);

        Assert.Contains(note, Assert.Single(notes));
        Assert.Contains(note, text);
    }

    [Fact]
    public void Mangled_dvc_files_are_refused_or_give_a_valid_pipeline()
    {
        _w.Write("params.yaml", Params);
        Random random = new(6);
        int translated = 0;
        for (int i = 0; i < 700; i++)
        {
            string source = Mangler.Mangle(Stages, random), text = null;
            _w.Write("dvc.yaml", source);

            var refusal = Record.Exception(() => text = DvcImport.Translate(_w.PathOf("dvc.yaml"), _w.Root).Text);
            var fault = refusal is UserException ? null : refusal ?? Record.Exception(() => PipelineFileTests.Parse(text));

            Assert.True(fault is null, $"{fault}\n{source}");
            translated += refusal is null ? 1 : 0;
        }

        Assert.InRange(translated, 100, 650);
    }

    [Fact]
    public void Params_prints_the_keys_asked_for_and_refuses_one_that_is_missing()
    {
        _w.Write("p.yaml", "a: {b: '1', c: [1, {d: x y}]}  # note\nother: 2\n");

        Assert.Equal("a: {b: !!str 1, c: [1, {d: x y}]}\na.c.0: 1\n", _w.Rehit("params", "p.yaml", "a", "a.c.0").Succeeds().Out);
        Assert.Contains("did you mean 'other'?", _w.Rehit("params", "p.yaml", "othre").Exits(1).Err);
    }
}
