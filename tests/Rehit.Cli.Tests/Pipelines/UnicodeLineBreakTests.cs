using Rehit.Cli.Tests.Runs;

namespace Rehit.Cli.Tests;

/// <summary>YAML 1.1 broke lines at these characters. YAML 1.2 and JSON take them as text.</summary>
[Trait("Rule", "FILE-1")]
public sealed class UnicodeLineBreakTests : IDisposable
{
    private readonly Workspace _w = new();

    public static TheoryData<int> Characters => [0x85, 0x2028, 0x2029];

    public void Dispose() => _w.Dispose();

    [Theory]
    [MemberData(nameof(Characters))]
    public void Params_prints_them_as_written(int code)
    {
        string c = $"{(char)code}", escape = $@"\u{code:x4}";
        _w.Write("p.json", $$"""{"a": "x {{c}} y", "b": {"k{{c}}": "{{c}}{{c}}\ud83d\ude00"} }""")
            .Write("p.yaml", $"a: x{c}y # not{c}a: 2\nb: |\n  x{c}y\n");

        Assert.Equal(
            $"a: !!str \"x {escape} y\"\nb: {{!!str \"k{escape}\": !!str \"{escape}{escape}\U0001F600\"}}\n",
            _w.Rehit("params", "p.json", "a", "b").Succeeds().Out);
        Assert.Equal($"a: \"x{escape}y\"\nb: !!str \"x{escape}y\\n\"\n", _w.Rehit("params", "p.yaml", "a", "b").Succeeds().Out);
    }

    [Theory]
    [MemberData(nameof(Characters))]
    public void A_script_keeps_them_and_errors_count_no_line_for_them(int code)
    {
        string text = $"x{(char)code}\uE000y";

        Assert.Equal($"{text}\uE001", _w.Steps($"a: {{run: \"printf '{text}\\uE001'\"}}").Run().Out);
        Assert.Contains("rehit.yaml:3:3", _w.Steps($"a: {{run: '{text}'}}\nb: {{}}").RunExiting(2).Err);
    }
}
