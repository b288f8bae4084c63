using Rehit.Cli.Tests.Runs;

namespace Rehit.Cli.Tests.Tracing;

/// <summary><c>exec --trace</c> caches a command of which nothing is declared.</summary>
[Trait("Rule", "TRACE-9")]
public sealed class TracedExecTests : IDisposable
{
    private readonly Workspace _w = new Workspace().Write("a", "1");

    public void Dispose() => _w.Dispose();

    [Fact]
    public void A_hit_leaves_what_the_command_left_and_removes_what_it_removed()
    {
        const string Script = "mkdir -p d/empty; tr 1 2 < a > d/b; ln -s b d/link; rm -r a old; echo done";
        _w.Write("old/x", "");
        Assert.True(Runs(Script));
        _w.Shell("rm -r d").Succeeds();

        var hit = _w.Write("a", "1").Write("old/x", "").Write("d/mine", "").Rehit("exec", "--trace", "sh", "-c", Counted(Script));

        Assert.Equal(("done\n", "", 1), (hit.Out, hit.Err, _w.Runs().Length));
        Assert.Equal(". ./d ./d/b ./d/empty ./d/link ./d/mine 2\n", _w.Shell("echo $(find . | sort) $(cat d/link)").Out);
    }

    [Theory]
    [InlineData("echo x >> a", "1x\nx\n")]
    [InlineData("rm a", "")]
    [InlineData("echo x >> new; cp new a", "x\nx\n")]
    [InlineData("n=$(cat count 2> /dev/null); echo x$n > count; cp count a", "xx\n")]
    [InlineData("sed -i s/^/x/ a", "xx1")]
    public void What_a_command_builds_on_counts_as_read(string script, string expected)
    {
        Assert.True(Runs(script));

        Assert.True(Runs(script, code: expected.Length == 0 ? 1 : 0));

        Assert.Equal(expected, _w.Exists("a") ? _w.Read("a") : "");
    }

    [Fact]
    public void A_hit_displaces_a_file_that_the_command_might_have_spared()
    {
        const string Script = "echo new > whole; test -e careful || echo new > careful";
        Assert.True(Runs(Script));

        _w.Write("whole", "mine").Write("careful", "mine");

        Assert.False(Runs(Script));
        Assert.Equal(["careful=mine"], _w.Displaced());
        Assert.Equal("new\n", _w.Read("whole"));
    }

    [Fact]
    public void A_command_that_leaves_a_file_elsewhere_is_not_stored_unless_that_is_left_out()
    {
        using Outdoors outdoors = new();
        string elsewhere = Counted($"cp a {outdoors.Path}/copy"), climbing = Counted("cp a ../copy");

        Assert.Contains($"not stored: it changes {outdoors.Path}/copy", _w.Rehit("exec", "--trace", "sh", "-c", elsewhere).Err);
        Assert.Contains("not stored", _w.Rehit("exec", "--trace", "sh", "-c", climbing).Err);

        string[] command = ["--trace", "--untraced", outdoors.Path, "sh", "-c", elsewhere];
        Assert.Equal([1, 0], new[] { _w.Exec(command).Started.Count, _w.Exec(command).Started.Count });
    }

    [Fact]
    public void Variables_that_steer_compilers_are_keyed_and_others_are_not()
    {
        Assert.True(Runs("true"));

        _w.Env["UNKNOWN"] = "x";
        Assert.False(Runs("true"));
        _w.Env["CPATH"] = "include";
        Assert.True(Runs("true"));
    }

    [Fact]
    public void It_is_a_compiler_cache_under_make()
    {
        Workspace.Require("gcc");
        Workspace.Require("make");
        using Outdoors sdk = new();
        _w.Write($"{sdk.Path}/sdk.h", "#define S 1\n").Write("late/x.h", "#define X 1\n").Write("early/other.h", "");
        _w.Write("a.c", "#include <x.h>\nint a = X;\n").Write("b.c", "#include <sdk.h>\nint b = S;\n").Write("Makefile", $"""
            all: a.o b.o
            %.o: %.c; @rehit exec -v --trace -- gcc -MD -Iearly -Ilate -I{sdk.Path} -c $< -o $@
            """);
        Assert.Equal(["running: first run", "running: first run"], Make());
        _w.Shell("mkdir ../built && mv *.o *.d ../built").Succeeds();

        Assert.Equal(["cached", "cached"], Make());
        _w.Shell("for f in a.o a.d b.o b.d; do cmp $f ../built/$f || exit; done; make -q").Succeeds();
        _w.Write($"{sdk.Path}/sdk.h", "#define S 2\n");
        Assert.Equal(["cached", $"running: {sdk.Path}/sdk.h changed"], Make());
        _w.Write("early/x.h", "#define X 2\n");
        Assert.Equal(["running: early/x.h appeared", "cached"], Make());
        File.Delete(_w.PathOf("early/x.h"));
        Assert.Equal(["cached", "cached"], Make());
        _w.Shell("cmp a.o ../built/a.o").Succeeds();
        Assert.Empty(_w.Displaced());

        string[] Make() =>
        [
            .. _w.Shell("make -B").Succeeds().Err.TrimEnd().Split('\n')
                .Select(static line => line.StartsWith("rehit: cached") ? "cached" : line["rehit: ".Length..]),
        ];
    }

    [Fact]
    public void The_empty_input_that_make_gives_to_parallel_commands_is_no_cause_for_a_warning()
    {
        Workspace.Require("make");
        _w.Write("Makefile", "all: x y z\nx y z:; @rehit exec --trace -- cp a $@");

        Assert.Equal("", _w.Shell("make -j3").Succeeds().Err);
    }

    [Fact]
    public void A_fortran_module_is_an_output_of_one_file_and_an_input_of_the_next()
    {
        Workspace.Require("gfortran");
        _w.Write("m.f90", "module m\ninteger, parameter :: n = 1\nend module\n").Write("p.f90", "use m\nprint *, n\nend\n");
        Assert.Equal((2, "1"), Build());

        Assert.Equal((0, "1"), Build());
        _w.Shell("rm *.o m.mod").Succeeds();
        Assert.Equal((0, "1"), Build());
        _w.Edit("m.f90", "n = 1", "n = 2");
        Assert.Equal((2, "2"), Build());

        (int, string) Build()
        {
            var result = _w.Shell("for f in m p; do rehit exec -v --trace -- gfortran -c $f.f90; done; gfortran *.o && ./a.out");
            Assert.DoesNotContain("warning", result.Err);
            return (result.Err.Split("running").Length - 1, result.Succeeds().Out.Trim());
        }
    }

    [Fact]
    [Trait("Rule", "TRACE-1")]
    public void With_out_only_those_are_outputs()
    {
        string[] command = ["--trace", "--out", "o", "sh", "-c", "cp ? o; touch stray"];
        Assert.Contains("left stray, which is not among its outputs", _w.Exec(command).Err);
        _w.Shell("rm o stray").Succeeds();

        _w.Exec(command).RanOnly();

        Assert.Equal(("1", false), (_w.Read("o"), _w.Exists("stray")));
        Assert.Equal("a changed", _w.Write("a", "2").Exec(command).RanOnly("exec"));
    }

    private static string Counted(string script) => $"echo ran >> ~/ru$(echo ns); {script}";

    private bool Runs(string script, int code = 0)
    {
        int before = _w.Runs().Length;
        Assert.DoesNotContain("not stored", _w.Rehit("exec", "--trace", "sh", "-c", Counted(script)).Exits(code).Err);
        return _w.Runs().Length > before;
    }
}
