namespace Rehit.Running;

/// <summary>The runs and evaluations under way, taken together.</summary>
internal sealed class RunningWork(Runs runs, Evaluations evaluations)
{
    public List<(Call Call, bool IsLazy)> List() =>
    [
        .. runs.Flights.Running.Select(run => (run.Ask.Call, false)),
        .. evaluations.Flights.Running.Select(work => (work.Call, true)),
    ];

    public void CancelAll()
    {
        runs.Flights.CancelAll();
        evaluations.Flights.CancelAll();
    }
}
