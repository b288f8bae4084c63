namespace Rehit.Cli.Tests.Runs;

[Trait("Rule", "FILE-5")]
public sealed class BracketedNameTests
{
    [Theory]
    [InlineData("o[id].html", "o[id].html")]
    [InlineData("o[id].html", "oi.html")]
    [InlineData("app/[id]/", "app/[id]/page.js")]
    [InlineData("app/[[...slug]]/*.js", "app/[[...slug]]/page.js")]
    [InlineData("[id]-*.js", "[id]-4f2a.js")]
    public void An_output_with_brackets_is_restored(string entry, string file)
    {
        using var w = new Workspace().Steps($"""
            make:
              run: mkdir -p "$(dirname '{file}')"; echo made > '{file}'
              out: "{entry}"
            """);
        w.Run();
        File.Delete(w.PathOf(file));

        Assert.Empty(w.Run().Ran);
        Assert.Equal("made\n", w.Read(file));
    }

    [Fact]
    public void Inputs_items_exclusions_and_dependencies_take_the_name_as_typed()
    {
        using var w = new Workspace().Steps("""
            read: {in: ["made/[id].txt", src/, "!src/[no].txt"], run: echo "$@" > seen, out: seen}
            make: {each: "pages/[id].txt", run: cp "$item" "$out", out: made/$stem.txt}
            """).Write("pages/[id].txt", "1").Write("src/[no].txt", "").Write("src/a", "");
        w.Run();

        Assert.Equal("made/[id].txt src/a\n", w.Read("seen"));
        Assert.Equal(["make pages/[id].txt", "read"], w.Write("pages/[id].txt", "2").Run().Ran.Order());
    }

    [Fact]
    public void A_result_without_the_named_file_does_not_hit_but_a_range_may_match_nothing()
    {
        using var w = new Workspace().Steps("""
            name: {run: "if [ -e ~/now ]; then touch 'o[id].html'; fi", out: "o[id].html"}
            range: {run: "true", out: "log[0-9].txt"}
            """);
        w.Run();
        w.Write(w.Home("now"), "");

        Assert.Equal(["name"], w.Run().Ran);
        Assert.Empty(w.Run().Ran);
    }

    [Fact]
    public void Outputs_that_classes_keep_apart_do_not_overlap()
    {
        using var w = new Workspace().Steps("""
            low: {run: touch o/a, out: "o/[a-m]*"}
            high: {run: touch o/z, out: "o/[!a-m]*"}
            """);

        Assert.Equal(2, w.Run().Ran.Length);
    }
}
