namespace Rehit.Cli.Scheduling;

/// <summary>
/// Knows which nodes are wanted, and which of those are ready. Nodes and edges may be added while a run goes on. It does no I/O
/// and takes no lock.
/// </summary>
internal sealed class WorkGraph
{
    private readonly PriorityQueue<Node, long> _ready = new();
    private readonly Queue<Node> _newlyWanted = [];
    private int _turns;

    /// <summary>How many wanted nodes have not ended.</summary>
    public int Unfinished { get; private set; }

    /// <summary>The ready node that goes next, if there is one.</summary>
    public Node? NextReady
    {
        get
        {
            // A node that was sent back to wait leaves its entry behind.
            while (_ready.TryPeek(out var node, out long rank))
            {
                if (node.State == NodeState.Ready && (int)rank == node.Turn)
                {
                    return node;
                }

                _ready.Dequeue();
            }

            return null;
        }
    }

    /// <summary>The need that ended worst, unless all have succeeded.</summary>
    public static Node? WorstNeed(Node node)
    {
        Node? worst = null;
        foreach (var need in node.Needs)
        {
            if (need.Result > (worst?.Result ?? NodeResult.Succeeded))
            {
                worst = need;
            }
        }

        return worst;
    }

    /// <summary>Makes a node wait for another. If the first is wanted, the second now is too.</summary>
    public void AddEdge(Node node, Node need)
    {
        if (node.State == NodeState.Ended)
        {
            Reopen(node);
        }

        node.Needs.Add(need);
        need.NeededBy.Add(node);
        if (node.State != NodeState.Unwanted && need.State != NodeState.Ended)
        {
            AddPending(node);
            Want(need);
        }
    }

    /// <summary>Lets a node go on without any of its needs.</summary>
    public void RemoveNeeds(Node node)
    {
        foreach (var need in node.Needs)
        {
            need.NeededBy.Remove(node);
        }

        (node.Needs, node.Pending) = (default, 0);
        if (node.State == NodeState.Waiting)
        {
            Resume(node);
        }
    }

    /// <summary>Asks for a node, and for all that it needs.</summary>
    public void Want(Node target)
    {
        MarkWanted(target);
        while (_newlyWanted.TryDequeue(out var node))
        {
            foreach (var need in node.Needs)
            {
                if (need.State != NodeState.Ended)
                {
                    node.Pending++;
                    MarkWanted(need);
                }
            }

            Resume(node);
        }
    }

    /// <summary>Takes the next ready node in order to check it.</summary>
    public Node? TakeReady()
    {
        if (NextReady is not { } node)
        {
            return null;
        }

        _ready.Dequeue();
        (node.State, node.IsOutdated) = (NodeState.Checking, false);
        return node;
    }

    /// <summary>Has a node checked again, as soon as all that it needs has ended.</summary>
    public void Resume(Node node)
    {
        node.State = node.Pending > 0 ? NodeState.Waiting : NodeState.Ready;
        if (node.Pending == 0)
        {
            node.Turn = _turns++;
            _ready.Enqueue(node, node.Rank);
        }
    }

    /// <summary>Ends a node, unless it has come to need something more in the meantime. It is then checked again.</summary>
    public void End(Node node, NodeResult result, Node? cause = null)
    {
        if (node.Pending > 0 || node.IsOutdated)
        {
            Resume(node);
            return;
        }

        (node.State, node.Result, node.Cause) = (NodeState.Ended, result, result == NodeResult.Succeeded ? null : cause ?? node);
        Unfinished--;
        foreach (var next in node.NeededBy)
        {
            if (next.State != NodeState.Unwanted && --next.Pending == 0 && next.State == NodeState.Waiting)
            {
                Resume(next);
            }
        }
    }

    /// <summary>Has a node that ended decided again, and with it everything that came after it.</summary>
    public void Reopen(Node first)
    {
        if (first.State != NodeState.Ended)
        {
            return;
        }

        first.State = NodeState.Waiting;
        for (Stack<Node> reopened = new([first]); reopened.TryPop(out var node);)
        {
            Unfinished++;
            foreach (var next in node.NeededBy)
            {
                if (next.State == NodeState.Ended)
                {
                    next.State = NodeState.Waiting;
                    reopened.Push(next);
                }

                if (next.State != NodeState.Unwanted)
                {
                    AddPending(next);
                }
            }
        }

        Resume(first);
    }

    private static void AddPending(Node node)
    {
        node.Pending++;
        if (node.State is NodeState.Checking or NodeState.Running)
        {
            node.IsOutdated = true;
        }
        else
        {
            node.State = NodeState.Waiting;
        }
    }

    private void MarkWanted(Node node)
    {
        if (node.State == NodeState.Unwanted)
        {
            node.State = NodeState.Waiting;
            Unfinished++;
            _newlyWanted.Enqueue(node);
        }
    }
}
