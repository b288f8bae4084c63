using Rehit.Cli.Tests.Runs;

namespace Rehit.Cli.Tests.Tracing;

/// <summary><c>rehit same</c> keeps results across a change to what was observed, and across the start of tracing.</summary>
[Trait("Rule", "TRACE-6")]
public sealed class TracedSameTests : IDisposable
{
    private const string Step = "ask: {each: items/*, out: out/$stem, run: '. ./lib/$(echo helper); cat notes/$stem > $out'}";
    private const string Notice = "rehit run ask --force --limit 1";

    private static readonly string[] All = ["ask items/a", "ask items/b", "ask items/c"];

    private readonly Workspace _w = new();

    public TracedSameTests() =>
        _w.Write("lib/helper", "").Write("lib/more", "").Shell("mkdir items notes; touch {items,notes}/{a,b,c}").Succeeds();

    public void Dispose() => _w.Dispose();

    [Fact]
    public void A_change_to_an_observed_file_can_be_declared_and_what_it_brought_in_counts_once_a_job_has_run()
    {
        _w.TracedSteps(Step).Run();

        Assert.Contains("lib/helper changed", _w.Write("lib/helper", ". lib/more").Rehit("same", "ask").Succeeds().Out);

        var kept = _w.Run();
        kept.RanOnly();
        Assert.Contains(Notice, kept.Err);
        Assert.Contains(Notice, _w.Settled().Run().Err);
        _w.Run("ask", "--force", "--limit", "1").RanOnly("ask items/a");
        Assert.DoesNotContain(Notice, _w.Settled().Run().Err);
        _w.Write("notes/b", "edited").Run().RanOnly("ask items/b");
        Assert.Equal("lib/more changed", _w.Write("lib/more", "true").Run().RanOnly([.. All.Reverse()]));
    }

    [Fact]
    public void Declarations_chain_serve_a_fresh_checkout_and_end_when_they_are_deleted()
    {
        _w.TracedSteps(Step).Run();
        _w.Write("lib/helper", "# one").Rehit("same", "ask").Succeeds();
        _w.Run().RanOnly();
        _w.Write("lib/helper", "# two").Edit("rehit.yaml", "run: '", "run: 'true; ").Rehit("same", "ask").Succeeds();
        using var fresh = _w.CopyOf("rehit.same.yaml", "lib", "items", "notes");

        fresh.Run().RanOnly();

        Assert.Equal(All, fresh.Run("--strict", "--dry-run").With("would-run").Order());
        File.Delete(fresh.PathOf("rehit.same.yaml"));
        fresh.Run().RanOnly(All);
    }

    [Fact]
    public void Results_made_without_tracing_serve_only_when_declared_and_then_rest_on_what_traced_jobs_have_in_common()
    {
        _w.Steps(Step).Run();
        _w.TracedSteps(Step);
        Assert.Contains("tracing", _w.Run("--dry-run")["ask items/a"].Reason);

        _w.Rehit("same", "ask").Succeeds();

        var kept = _w.Run();
        kept.RanOnly();
        Assert.Contains(Notice, kept.Err);
        _w.Run("ask", "--force", "--limit", "2").RanOnly("ask items/a", "ask items/b");
        _w.Settled().Write("notes/a", "edited").Run().RanOnly("ask items/a");
        _w.Rehit("prune", "--keep", "1h").Succeeds();
        Assert.Equal("lib/helper changed", _w.Settled().Write("lib/helper", "true").Run().RanOnly([.. All.Reverse()]));
    }
}
