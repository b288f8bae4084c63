namespace Rehit;

/// <summary>How far a result may be reused. Of what the operation, the request and the body say, the narrowest wins.</summary>
public enum Reuse
{
    /// <summary>Stored, and kept until it is pruned.</summary>
    Retained,

    /// <summary>Shared among sessions for as long as one of them, or another result, owns it. It needs no codec.</summary>
    WhileHeld,

    /// <summary>Reused only in the session that made it, and never stored. So is all that depends on it.</summary>
    Session,

    /// <summary>Never reused: the body always runs.</summary>
    None,
}
