using Rehit.Cli.Tracing.Recording;

namespace Rehit.Cli.Tracing;

/// <summary>
/// Names what a job observed outside the root so that the right place is checked in a checkout elsewhere: <c>../include</c>
/// moves with the root, and <c>/usr/include</c> does not.
/// </summary>
internal sealed class OutsideNames(TraceArea area, Trace trace)
{
    // A tool that searches upwards, as for node_modules or Directory.Build.props, has missed the same name in the root first.
    private readonly HashSet<string> _missedInRoot =
    [
        .. trace.Paths.Where(path => path.Before == Form.Absent && area.IsInRoot(path.Path))
            .Select(path => area.NameOf(path.Path).Split('/')[0]),
    ];

    /// <summary>The observation under each name that it needs.</summary>
    public IEnumerable<Observation> Spell(TracedPath path, Observation observed)
    {
        if (area.IsInRoot(path.Path))
        {
            return [observed];
        }

        string relative = Path.GetRelativePath(area.Root, path.Path);
        var moving = observed with { Path = relative };
        if (path.Has(Use.FromRoot))
        {
            return path.Has(Use.FromTop) ? [observed, moving] : [moving];
        }

        string[] names = relative.Split('/');
        int ups = names.Count(static name => name == "..");
        if (ups == area.Root.Count('/'))
        {
            return [observed];
        }

        if (ups < names.Length && _missedInRoot.Contains(names[ups]))
        {
            return path.Before == Form.Absent ? [observed, moving] : [moving];
        }

        return observed.Question == Question.Content
            ? [observed, new(Question.Twin, $"{relative}\0{path.Path}", State.Absent)]
            : [observed];
    }
}
