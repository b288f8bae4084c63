using Rehit.Identity;
using Rehit.Storage;

namespace Rehit.EGraph;

/// <summary>
/// The calls that have inputs, grouped by congruence. A term says only what a key stands for, which is true for good,
/// so it may outlive its answer or belong to one that only another process has.
/// </summary>
internal readonly struct Terms(GraphTables tables)
{
    private Classes Classes => new(tables);

    /// <summary>Reads a row, whose key vouches for it. A damaged one gives null.</summary>
    public static Term? Read(TermRow row)
    {
        try
        {
            return Term.Read(new RecordReader(row.Data)) is var term && term.Key == row.Key ? term : null;
        }
        catch (CacheException)
        {
            return null;
        }
    }

    public void Add(Term term, bool deterministic)
    {
        if (term.Inputs.Length == 0)
        {
            return;
        }

        if (tables.Term(term.Key) is not { } known)
        {
            var data = term.Write(new RecordWriter()).ToArray();
            tables.Insert(new TermRow(0, term.Key, CanonOf(term), deterministic, data), term.Inputs);
        }
        else if (known.Deterministic != deterministic)
        {
            tables.Update(known with { Deterministic = deterministic });
        }
    }

    /// <summary>The other calls with this shape and equivalent inputs, roughly oldest first.</summary>
    public IEnumerable<Term> CongruentWith(Term term)
    {
        if (term.Inputs.Length == 0)
        {
            return [];
        }

        var (graph, canonical) = (tables, Canonical(term));
        var rows = Traversal.Pages(
            after => graph.TermsWithCanon(canonical.Key, after), 0L, static row => row.Id, GraphTables.Page);

        // The call on the roots themselves is filed under no canon.
        return rows.Select(Read).OfType<Term>().Prepend(canonical)
            .Where(other => other.Key != term.Key && other.Shape == term.Shape);
    }

    /// <summary>The facts that make the inputs of two calls pairwise equivalent; null if they are not.</summary>
    public List<Fact>? Explain(Term term, Term other)
    {
        var facts = new List<Fact>();
        foreach (var (mine, theirs) in term.Inputs.Zip(other.Inputs))
        {
            if (Classes.Explain(mine, theirs) is not { } path)
            {
                return null;
            }

            facts.AddRange(path);
        }

        return term.Inputs.Length == other.Inputs.Length ? facts : null;
    }

    /// <summary>Regroups the calls on members whose root changed.</summary>
    /// <returns>Those of them that are deterministic.</returns>
    public List<Term> Regroup(List<ValueId> moved)
    {
        var deterministic = new List<Term>();
        foreach (var row in moved.SelectMany(tables.TermsUsing).DistinctBy(row => row.Id).ToList())
        {
            if (Read(row) is { } term)
            {
                tables.Update(row with { Canon = CanonOf(term) });
                if (row.Deterministic)
                {
                    deterministic.Add(term);
                }
            }
        }

        return deterministic;
    }

    /// <summary>The key that a call has over the roots of its inputs; null if that is its own.</summary>
    public CallKey? CanonOf(Term term) => Canonical(term).Key is var canon && canon != term.Key ? canon : null;

    private Term Canonical(Term term)
    {
        var roots = Array.ConvertAll(term.Inputs, Classes.Find);
        return roots.AsSpan().SequenceEqual(term.Inputs) ? term : new Term(term.Shape, roots);
    }
}
