namespace Rehit.Cli.Scheduling;

/// <summary>Walks over the edges of nodes, without recursion: to find a cycle, and to find the longest paths.</summary>
internal static class GraphOrder
{
    /// <summary>
    /// A cycle among the unfinished nodes that these lead to, in which each node needs the next and the last needs the first.
    /// Null if there is none.
    /// </summary>
    public static List<Node>? FindCycle(IEnumerable<Node> starts)
    {
        // The value says whether the node is on the path that is being followed.
        Dictionary<Node, bool> visited = [];
        List<(Node Node, int NextNeed)> path = [];
        foreach (var start in starts.Where(start => start.State != NodeState.Ended && visited.TryAdd(start, true)))
        {
            for (path.Add((start, 0)); path is [.., var (node, next)];)
            {
                if (next == node.Needs.Count)
                {
                    visited[node] = false;
                    path.RemoveAt(path.Count - 1);
                    continue;
                }

                path[^1] = (node, next + 1);
                var need = node.Needs[next];
                if (need.State == NodeState.Ended
                    || (need.Needs.Count == 1 && visited.TryGetValue(need.Needs[0], out bool open) && !open))
                {
                    // Most jobs need one node that is already known to lead to no cycle, and are not worth remembering.
                    continue;
                }

                if (visited.TryAdd(need, true))
                {
                    path.Add((need, 0));
                }
                else if (visited[need])
                {
                    return [.. path.Select(static entry => entry.Node).SkipWhile(entry => entry != need)];
                }
            }
        }

        return null;
    }

    /// <summary>Gives each node, as its priority, its own seconds and those of the longest path after it.</summary>
    /// <param name="nodes">All nodes of a graph without cycles, none of them wanted yet.</param>
    /// <param name="secondsOf">How long a node is expected to take.</param>
    public static void Prioritise(IEnumerable<Node> nodes, Func<Node, float> secondsOf)
    {
        Stack<Node> measurable = [];
        foreach (var node in nodes)
        {
            (node.Pending, node.Priority) = (node.NeededBy.Count, 0);
            if (node.Pending == 0)
            {
                measurable.Push(node);
            }
        }

        while (measurable.TryPop(out var node))
        {
            node.Priority += secondsOf(node);
            foreach (var need in node.Needs)
            {
                need.Priority = Math.Max(need.Priority, node.Priority);
                if (--need.Pending == 0)
                {
                    measurable.Push(need);
                }
            }
        }
    }
}
