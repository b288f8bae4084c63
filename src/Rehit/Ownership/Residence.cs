namespace Rehit.Ownership;

/// <summary>Where a result is. Only <see cref="Result"/> changes this, and never back to <see cref="InMemory"/>.</summary>
internal enum Residence
{
    /// <summary>Only this process has it so far. It may be stored later, or be waiting for its write.</summary>
    InMemory,

    /// <summary>It, or something that it depends on, can only ever live in memory.</summary>
    Unstorable,

    Stored,

    /// <summary>It was stored as pending work, and the value that the work gave can only live in memory.</summary>
    StoredWithoutValue,
}
