namespace Rehit.Cli.Tests.Runs;

/// <summary>
/// Steps with <c>clean: false</c>, whose tool makes a file only if its own notes say that the source has changed.
/// </summary>
[Trait("Rule", "RUN-2")]
public sealed class IncrementalToolTests : IDisposable
{
    private readonly Workspace _w = new Workspace().Write("src/a", "a").Write("src/b", "b").Steps("""
        build:
          in: src
          out: dist/
          clean: false
          run: |
            for name in a b; do
              cmp -s src/$name dist/$name.seen && continue
              echo $name >> ~/runs; cp src/$name dist/$name.js; cp src/$name dist/$name.seen
            done
        """);

    public void Dispose() => _w.Dispose();

    [Theory]
    [InlineData("rm dist/a.js", "b")]
    [InlineData("rm dist/a.js; rehit prune --all", "a b")]
    public void A_deleted_output_is_put_back_or_else_the_step_runs_clean(string damage, string remade)
    {
        _w.Run();
        _w.Shell(damage).Succeeds();

        Assert.Equal(remade.Split(' '), _w.Write("src/b", "edited").Run().Started);
        Assert.Equal("a", _w.Read("dist/a.js"));
    }

    [Fact]
    public void Deleting_all_outputs_and_forcing_starts_afresh()
    {
        _w.Run();
        _w.Shell("rm -r dist").Succeeds();

        Assert.Equal(["a", "b"], _w.Run("--force").Started);
    }
}
