using Rehit.Cli.Platform;
using Rehit.Cli.Processes;

namespace Rehit.Cli.Tests;

[Trait("Rule", "RUN-7")]
public sealed class KilledWhileStartingTests
{
    [Fact]
    public async Task A_traced_job_that_waits_at_its_first_file_call_is_ended_when_rehit_dies()
    {
        using var group = ProcessGroup.Start(outputs: null, launched: false, scripts: []);
        using var nothing = Descriptor.Open("/dev/null");
        using ManualResetEventSlim hasEnded = new();

        // As when rehit is killed: its end of the pipe closes, and the job's call is never answered.
        CallListener listener = new(call =>
        {
            if (call.Call.Kind != CallKind.SetHandler)
            {
                group.Lifeline.Dispose();
                hasEnded.Wait();
            }
        });
        Spawn spawn = new("/bin/true", ["true"], "/") { Group = group.Id, Lifeline = group.Lifeline, Listener = listener };
        try
        {
            var job = Task.Run(() => Child.Start(spawn, nothing, nothing, nothing).Wait());

            Assert.Equal(ExitCodes.OfSignal((int)Signal.Kill), await job.WaitAsync(Workspace.Patience));
        }
        finally
        {
            hasEnded.Set();
            listener.Stop();
        }
    }
}
