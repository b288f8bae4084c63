namespace Rehit.Cli.Tests;

public sealed class CompletionsTests : IDisposable
{
    private readonly Workspace _w = new Workspace()
        .Write("rehit.yaml", "steps: {build: {run: x}, 'b$(touch hit)': {run: x}, test: {run: x}}");

    public void Dispose() => _w.Dispose();

    [Fact]
    public void Bash_completes_commands_options_choices_and_steps()
    {
        var result = _w.Shell("""
            source <(rehit completions bash)
            try() { COMP_LINE="rehit $*"; COMP_POINT=${#COMP_LINE}; _rehit rehit "${!#}"; echo "${COMPREPLY[*]}"; }
            try -C . sch; try init --fr; try graph --format ''; try run b; try exec -- ''
            """);

        Assert.Equal("schema\n--from\nmermaid dot\nbuild b\\$\\(touch\\ hit\\)\n\n", result.Out);
        Assert.False(_w.Exists("hit"));
    }

    [Fact]
    public void Fish_completes_steps_and_falls_back_on_files()
    {
        var result = _w.StartProgram(Workspace.Require("fish"), "--no-config", "-c", """
            rehit completions fish | source
            complete -C 'rehit run t'; complete -C 'rehit init --from reh'
            """).Wait();

        Assert.Equal(["test", "rehit.yaml"], result.Out.TrimEnd().Split('\n').Select(line => line.Split('\t')[0]));
    }

    [Fact]
    public void Zsh_completes_a_step_when_tab_is_pressed()
    {
        _w.Write("zshrc", """
            autoload -U compinit; compinit -u -D; source <(rehit completions zsh)
            rehit() { if [[ $1 == __* ]]; then command rehit "$@"; else echo "$@" > typed; exit; fi }
            """);

        _w.StartProgram(Workspace.Require("zsh"), "-f", "-c", """
            zmodload zsh/zpty
            zpty shell TERM=xterm zsh -f -i
            zpty -w shell 'source ./zshrc; echo RE""ADY'
            zpty -r -m shell seen '*READY*'
            zpty -w shell $'rehit run te\t'
            zpty -r shell > /dev/null
            """).Wait();

        Assert.Equal("run test\n", _w.Read("typed"));
    }
}
