using Rehit.Answers;
using Rehit.Identity;
using Rehit.Storage;
using Rehit.Tiers;

namespace Rehit.Serving;

/// <summary>Forgets calls, here and in the tier that is pushed to. A forget is never deferred.</summary>
internal sealed class Forgetting(StoreIndex index, StoreWriter writer, Stamps stamps, CurrentAnswers answers, Pushes? pushes)
{
    public async ValueTask ForgetAsync(Call call, CancellationToken cancellationToken)
    {
        index.RequireLastingFloors();
        await writer.WriteAsync(RaiseFloor, cancellationToken).ConfigureAwait(false);
        await (pushes?.Queue(call).WaitAsync(cancellationToken) ?? Task.CompletedTask).ConfigureAwait(false);

        void RaiseFloor(Connection db)
        {
            var book = answers.In(db);
            book.RaiseFloor(call, book.StampAbove(call.Term.Key, FloorKeys.OfOperation(call.Operation), stamps), forced: false);
        }
    }

    public async ValueTask ForgetAllAsync(string operation, CancellationToken cancellationToken)
    {
        var floor = 0L;
        index.RequireLastingFloors();
        await writer.WriteAsync(db => answers.In(db).RaiseFloor(operation, floor = stamps.Next()), cancellationToken)
            .ConfigureAwait(false);
        await (pushes?.QueueForgetting(operation, floor).WaitAsync(cancellationToken) ?? Task.CompletedTask)
            .ConfigureAwait(false);
    }
}
