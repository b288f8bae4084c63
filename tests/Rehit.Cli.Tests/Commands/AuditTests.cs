using System.Text.RegularExpressions;

namespace Rehit.Cli.Tests;

[Trait("Rule", "RUN-13")]
public sealed class AuditTests : IDisposable
{
    private readonly Workspace _w = new();

    public void Dispose() => _w.Dispose();

    [Fact]
    public void Undeclared_reads_and_writes_of_a_cached_step_are_listed_and_the_lines_mend_them()
    {
        const string Head = """
            steps:
              make:
                each: src/*.txt
                run: |
                  (cd lib && ./tool) > "$out"; cat "$item" "notes/$stem.md" 'é [x]$y' link >> "$out"
                  echo > "$stem.tmp"; mv "$stem.tmp" "$stem.log"
                  echo > "scratch$stem"; cat "scratch$stem"; rm "scratch$stem"

            """;
        _w.Write("src/a.txt", "").Write("src/b.txt", "").Write("notes/a.md", "").Write("notes/b.md", "").Write("é [x]$y", "");
        _w.Write("lib/tool", "#!/bin/sh\ncat data", executable: true).Write("lib/data", "").Write("target", "");
        _w.Write("rehit.yaml", $"{Head}    in: link\n    out: out/$stem.o\n").Shell("ln -s target link; rehit run").Succeeds();

        string report = _w.Rehit("run", "--audit").Exits(1).Err;

        Assert.Equal(
            [
                "wrote a.log", "wrote b.log", "read lib/data", "read lib/tool", "read notes/a.md", "read notes/b.md",
                "read é [x]$y",
            ],
            Regex.Matches(report, @"^  (read|wrote) +(.+?)  ", RegexOptions.Multiline)
                .Select(line => $"{line.Groups[1]} {line.Groups[2]}"));
        Assert.Contains("notes/${stem}.md", report);
        _w.Write("rehit.yaml", Head + Lines(report)).Rehit("run", "--audit").Succeeds();
    }

    [Fact]
    public void Script_that_takes_its_inputs_as_arguments_is_given_tools_so_that_they_stay_the_same()
    {
        const string Head = """
            steps:
              first: {run: echo 1 > first.txt, out: first.txt}
              second:
                in: steps.first
                out: second.txt
                run: cat header "$@" > "$out"

            """;
        _w.Write("header", "0\n").Write("rehit.yaml", Head);

        _w.Write("rehit.yaml", Head + Lines(_w.Rehit("run", "--audit").Exits(1).Err)).Rehit("run", "--audit").Succeeds();

        Assert.Equal("0\n1\n", _w.Read("second.txt"));
    }

    [Fact]
    public void An_exclusion_that_hides_a_file_read_is_left_out_of_the_lines()
    {
        const string Head = "steps:\n  make:\n    run: cat src/a src/b > made\n    out: made\n";
        _w.Write("src/a", "").Write("src/b", "").Write("rehit.yaml", Head + "    in: [src, '!src/b', '!src/c']\n");

        string lines = Lines(_w.Rehit("run", "--audit").Exits(1).Err);

        Assert.Contains("!src/c", lines);
        _w.Write("rehit.yaml", Head + lines).Rehit("run", "--audit").Succeeds();
    }

    [Fact]
    [Trait("Rule", "TRACE-10")]
    public void A_stored_trace_answers_without_a_run_and_its_advice_can_be_pasted()
    {
        Workspace.Require("python3");
        const string Head = """
            version: 2
            steps:
              make:
                each: p/*/
                dir: $item
                out: o
                run: echo ran >> ~/runs; python3 ../../main.py > o

            """;
        _w.Write("main.py", "import helper; print(open('../../cfg.json').read())").Write("helper.py", "").Write("cfg.json", "");
        _w.Write("p/a/x", "").Write("p/b/x", "").Write("rehit.yaml", Head).Shell("python3 -c 'import helper'; rehit run")
            .Succeeds();

        string lines = Lines(_w.Rehit("run", "--audit").Exits(1).Err);

        Assert.Equal(["../../cfg.json", "../../helper.py", "../../main.py"], Regex.Matches(lines, @"- ""?([^\s""]+)").Select(
            line => line.Groups[1].Value));
        Assert.Equal("ran\nran\n", _w.Read(_w.Outside("home/runs")));
        _w.Write("rehit.yaml", Head + lines).Rehit("run", "--audit").Succeeds();
    }

    [Fact]
    [Trait("Rule", "TRACE-10")]
    public void Exec_is_audited_too_and_given_the_options_to_add()
    {
        const string Command = "-- sh -c 'cat my\\ a* > b'";
        _w.Write("my a[1]", "");

        string options = Lines(_w.Shell($"rehit exec --audit {Command}").Exits(125).Err).Trim();

        Assert.Equal(@"--in 'my a\[1]' --out b", options.Replace(@"\]", "]"));
        _w.Shell($"rehit exec --audit {options} {Command}").Succeeds();
    }

    [Fact]
    [Trait("Rule", "TRACE-10")]
    public void A_job_that_cannot_be_traced_never_passes()
    {
        _w.Write("rehit.yaml", "steps: {a: {run: 'true'}}");

        Assert.Contains("cannot be audited", _w.Shell("rehit exec --trace -- rehit run --audit").Exits(1).Err);
    }

    private static string Lines(string report) =>
        string.Join('\n', report.Split('\n').Where(line => line.StartsWith("    "))) + "\n";
}
