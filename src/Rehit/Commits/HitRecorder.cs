using Rehit.Answers;
using Rehit.EGraph;
using Rehit.Events;
using Rehit.Identity;
using Rehit.Lookups;
using Rehit.Operations;
using Rehit.Ownership;
using Rehit.Results;
using Rehit.Storage;

namespace Rehit.Commits;

/// <summary>
/// Records what a served request leaves behind: a mark if it asked for retention, its extra digests, and after an indirect hit
/// a shortcut. Most hits leave nothing, and none waits for a writer that has stalled.
/// </summary>
internal sealed class HitRecorder(
    StoreIndex index, StoreWriter writer, CurrentAnswers answers, ResultWriter resultWriter, Owners owners, Warnings warnings)
{
    private const int LongestChain = 32;

    public ValueTask RecordAsync(Ask ask, Served served, CancellationToken cancellationToken)
    {
        var (result, answer) = (served.Hold.Result, served.Answer);
        if (answer.Needs.Session != 0 || result.Head.Needs.Session != 0)
        {
            return default;
        }

        var retains = ask.Reuse == Reuse.Retained && served.IsCurrent && !answer.IsTransient;
        var isUnmarked = result.Mark == Mark.None || (result.IsStored && answers.InMemory.Of(result.Id).Contains(answer));
        var found = ask.Definition is not null && served.Candidate is { IsNewlyFound: true } hit ? hit : null;
        var teaches = found is null && HasNewDigests(ask, served);
        if (!(retains && isUnmarked) && found is null && !teaches)
        {
            return default;
        }

        var storesResult = retains && isUnmarked && !result.IsStored;
        if (!storesResult && writer.IsStalled)
        {
            return default;
        }

        var write = new QueuedWrite(storesResult ? WriteKind.Deferrable : WriteKind.Optional, db =>
        {
            var stored = retains && resultWriter.Retain(db, result, extraBytes: 0);
            if (found is not null)
            {
                LeaveShortcut(db, ask, found, stored);
            }
            else if (teaches)
            {
                AddDigests(db, ask, result, answer);
            }
        })
        {
            Subject = result.Head.Call,
            OnDeferred = storesResult ? () => result.RaiseMark(Mark.Retained) : null,
        };
        return WriteAsync(write, served.Hold, storesResult, cancellationToken);
    }

    private async ValueTask WriteAsync(QueuedWrite write, Hold hold, bool storesResult, CancellationToken cancellationToken)
    {
        try
        {
            if (!await writer.WriteAsync(write, cancellationToken).ConfigureAwait(false))
            {
                hold.Another().ReleaseAfter(write.Done);
            }
        }
        catch (CacheException e) when (e.Error == CacheError.StoreUnavailable)
        {
            warnings.ReportStoreFault(e);
            if (storesResult)
            {
                owners.MarkInMemory(hold.Result, Mark.Retained);
            }
        }
    }

    /// <summary>Whether a request that joined a run, or hit under its own key, brings digests that the result lacks.</summary>
    private bool HasNewDigests(Ask ask, Served served)
    {
        if (ask.Digests.Count == 0 || ask.Definition is null)
        {
            return false;
        }

        // A fact lasts, so it must not rest on a way to the result that can be withdrawn.
        var mayTeach = served.Candidate is { } hit
            ? hit is { Accepted: null, Shortcut: null or { Needs.Facts: [] } } && !hit.Facts.Any(fact => fact.CanBeWithdrawn)
            : served.Explanation.Outcome == Outcome.Joined;
        return mayTeach && index.Read(db => NewFacts(db, ask, served.Hold.Result.Head, served.Answer).Any());
    }

    /// <summary>The facts that a request's digests add, except any that would join two contents.</summary>
    private IEnumerable<Fact> NewFacts(Connection db, Ask ask, ResultHead head, Answer answer)
    {
        // Lazy work may have come to rest on a declaration after its answer was recorded.
        if (!ExtraDigests.MayVouch(head.Needs))
        {
            return [];
        }

        var graph = answers.Graph(db);
        Fact[] facts = ExtraDigests.Facts(head, ask.Digests, answer.Needs);
        if (head.Content is null && ExtraDigests.MayVouch(answer.Needs) && ExtraDigests.ContentAmong(ask.Digests) is { } content)
        {
            facts = [Fact.Content(head.Identity, new ValueId(content)), .. facts];
        }

        return facts.Where(fact => db.Graph.Fact(fact.Id) is null && !graph.WouldMixContents(fact.A, fact.B));
    }

    private void AddDigests(Connection db, Ask ask, Result result, Answer answer)
    {
        foreach (var fact in NewFacts(db, ask, ResultWriter.LatestHead(db, result), answer))
        {
            if (fact.Kind == FactKind.Content)
            {
                resultWriter.WriteContent(db, result, fact.B.Digest);
            }
            else
            {
                answers.Graph(db).Add(fact);
            }
        }
    }

    private void LeaveShortcut(Connection db, Ask ask, Candidate hit, bool stored)
    {
        var reliance = new NeedsBuilder(0);
        reliance.Add(hit.Facts);
        reliance.Add(Needs.None.WithPermissionsOf(hit.Answer.Needs));
        reliance.Expire(hit.Answer.Needs.Deadline);
        string[] chain = [.. hit.Facts.Take(LongestChain).Select(fact => fact.ToString())];
        var shortcut = hit.Answer with
        {
            Key = ask.Key,
            Operation = ask.OperationFloor,
            Result = hit.Result.Id,
            Needs = reliance.Build(),
            Origin = Origin.Shortcut,
            Target = new Shortcut(hit.Answer.Key, hit.Answer.Slot, hit.Route, chain),
        };
        var book = answers.In(db);
        if (!book.Supersede(shortcut))
        {
            return;
        }

        if (stored)
        {
            var row = shortcut.ToRow();
            book.Store(shortcut, row);
            db.Results.Grow(hit.Result.Id, AnswerBook.SizeOf(row));
        }
        else
        {
            db.Transaction.OnCommit(() => answers.InMemory.Put(shortcut));
        }

        if (shortcut.Needs.Facts is [])
        {
            AddDigests(db, ask, hit.Result, hit.Answer);
        }
    }
}
