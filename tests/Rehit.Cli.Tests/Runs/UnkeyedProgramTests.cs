namespace Rehit.Cli.Tests.Runs;

/// <summary>Programs and files that a command uses, and that its key does not cover.</summary>
public sealed class UnkeyedProgramTests : IDisposable
{
    private readonly Workspace _w = new Workspace().Write("sub/gen.sh", "#!/bin/sh\necho made\n", executable: true);

    public void Dispose() => _w.Dispose();

    [Theory]
    [Trait("Rule", "KEY-4")]
    [InlineData("cd sub && ./gen.sh > ../o.txt")]
    [InlineData("(cd sub; ./gen.sh) > o.txt")]
    [InlineData("PATH=$PWD/sub:$PATH gen.sh > o.txt")]
    [InlineData("export PATH=\"sub:$PATH\"; gen.sh > o.txt")]
    public void A_program_that_the_scan_cannot_key_is_named_on_hits_too(string script)
    {
        _w.Steps($"a:\n  out: o.txt\n  run: |\n    {script}");

        Assert.All([_w.Run(), _w.Run(), _w.Run()], report => Assert.Contains("add \"tools: sub/gen.sh\"", report.Err));
        Assert.DoesNotContain("not keyed", _w.Edit("rehit.yaml", "out: o.txt", "out: o.txt\n    tools: sub/gen.sh").Run().Err);
    }

    [Theory]
    [Trait("Rule", "KEY-4")]
    [InlineData(".pyenv/shims", "pyenv")]
    [InlineData(".asdf/shims", "asdf")]
    [InlineData(".cargo/bin", "rustup")]
    [InlineData(".nvm/versions/node/v22/bin", "nvm")]
    public void A_shim_is_pointed_out_once(string folder, string manager)
    {
        _w.Write(_w.Home($"{folder}/compile"), "#!/bin/sh\n", executable: true)
            .Write(_w.Home(".cargo/bin/rustup"), "#!/bin/sh\n");
        _w.Env["PATH"] = $"{_w.Home(folder)}:{_w.Env["PATH"]}";

        string said = _w.Steps("a: {matrix: {n: [1, 2]}, run: compile > $n.txt, out: $n.txt}").Run().Err;

        Assert.Equal(1, said.AsSpan().Count($"compile is a shim of {manager}"));
    }

    [Theory]
    [Trait("Rule", "KEY-4")]
    [InlineData("../a.c")]
    [InlineData("--source=../a.c")]
    [InlineData("@../a.c")]
    public void Exec_names_an_unkeyed_file_wherever_it_lies_and_on_hits_too(string argument)
    {
        _w.Write("../a.c", "int a;");

        Assert.All(
            Enumerable.Range(0, 3), _ => Assert.Contains("a.c, which is not keyed", _w.Exec("--", "echo", argument).Err));
        Assert.Equal("", _w.Exec("--in", "../a.c", "--", "echo", argument).Err);
    }
}
