using Rehit.Cli.Tests.Runs;

namespace Rehit.Cli.Tests;

/// <summary>Rehit and its jobs start rightly in unusual surroundings.</summary>
public sealed class StartTests : IDisposable
{
    private readonly Workspace _w = new();

    public void Dispose() => _w.Dispose();

    [Theory]
    [InlineData("<&-")]
    [InlineData("<&- >&-")]
    [InlineData("<&- 2>&-")]
    [InlineData("<&- >&- 2>&-")]
    [InlineData("< /dev/null >&- 2>&-")]
    [Trait("Rule", "CMD-4")]
    public void A_closed_standard_descriptor_is_like_the_null_device(string redirections)
    {
        const string Command = "rehit exec -v --stdin --out n -- sh -c 'wc -c > n; echo out; echo err >&2'";

        // The limits end a program that reads an endless device, or waits on a pipe of its own.
        _w.Shell($"ulimit -f 100000; timeout -s KILL 30 {Command} {redirections}").Succeeds();

        Assert.Equal("0\n", _w.Read("n"));
        var hit = _w.Shell(Command).Succeeds();
        Assert.Equal("out\n", hit.Out);
        Assert.Contains("cached", hit.Err);
    }

    [Theory]
    [InlineData("TMPDIR=$HOME", "{}", "HOME")]
    [InlineData("-u TMPDIR", "{}", "none")]
    [InlineData("TMPDIR=/not/on/this/node", "{}", "none")]
    [InlineData("TMPDIR=$HOME", "{TMPDIR: /keyed}", "/keyed")]
    [Trait("Rule", "TEAM-6")]
    public void A_launched_job_gets_the_temporary_folder_of_its_node(string node, string env, string expected)
    {
        _w.Write(_w.Outside("bin/submit"), $"#!/bin/sh\nexec env {node} \"$@\"", executable: true);
        _w.Steps($"far: {{env: {env}, run: 'echo ${{TMPDIR-none}}'}}");

        Assert.Equal($"{expected.Replace("HOME", _w.Env["HOME"])}\n", _w.Run("--launch", "submit").Out);
    }

    [Theory]
    [InlineData("python3", "import sys; print(len(sys.argv) - 1, sys.argv[-1], __name__)", " __main__")]
    [InlineData("python3 -c", "import sys; print(len(sys.argv) - 1, sys.argv[-1])", "")]
    [InlineData("perl", "print scalar(@ARGV), \" $ARGV[-1]\\n\"", "")]
    [InlineData("node", "console.log(process.argv.length - 2, process.argv.at(-1))", "")]
    [Trait("Rule", "FILE-3")]
    public void An_interpreter_gets_more_inputs_than_a_command_line_holds(string shell, string script, string more)
    {
        string last = ManyInputs();
        Workspace.Require(shell.Split(' ')[0]);
        _w.Steps($"count:\n  in: many\n  shell: {shell}\n  run: |\n    {script}");

        Assert.Equal($"2001 {last}{more}\n", _w.Run().Out);
    }

    [Fact]
    [Trait("Rule", "FILE-3")]
    public void Another_interpreter_is_refused_them_with_the_mend()
    {
        ManyInputs();
        _w.Steps("count: {in: many, shell: awk -f, run: 'BEGIN { print ARGC }'}");

        Assert.Contains("2,001 inputs are more than Linux lets awk take", _w.RunExiting(1).Err);
    }

    // Long names make a few files into seven megabytes of arguments, which is past any limit of Linux.
    private string ManyInputs()
    {
        string folder = "many" + string.Concat(Enumerable.Repeat("/" + new string('x', 250), 14));
        for (int i = 0; i < 2000; i++)
        {
            _w.Write($"{folder}/{i}", "");
        }

        string last = $"{folder}/é😀 it's \"$x\" @y \\\r\n";
        _w.Write(last, "");
        return last;
    }
}
