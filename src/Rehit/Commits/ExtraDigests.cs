using Rehit.Answers;
using Rehit.EGraph;
using Rehit.Ownership;

namespace Rehit.Commits;

/// <summary>What the labelled digests of a request or a body say about a result.</summary>
internal static class ExtraDigests
{
    /// <summary>A fact lasts, so none comes from an answer that rests on what can be withdrawn.</summary>
    public static bool MayVouch(Needs answer) => answer is { Declared: false, Facts: [] };

    /// <summary>The facts that they give, apart from that of a content digest.</summary>
    public static Fact[] Facts(ResultHead head, IReadOnlyList<(string Label, Digest Digest)> digests, Needs answer) =>
        digests.Count > 0 && MayVouch(answer) ? Facts(head, digests) : [];

    public static Digest? ContentAmong(IReadOnlyList<(string Label, Digest Digest)> digests) =>
        digests.Where(given => given.Label == Fact.ContentLabel).Select(given => (Digest?)given.Digest).FirstOrDefault();

    /// <summary>A result that was made elsewhere keeps the content that it has.</summary>
    public static (string Label, Digest Digest)[] WithoutContent(IEnumerable<(string Label, Digest Digest)> digests) =>
        [.. digests.Where(given => given.Label != Fact.ContentLabel)];

    private static Fact[] Facts(ResultHead head, IReadOnlyList<(string Label, Digest Digest)> digests) =>
    [
        .. WithoutContent(digests).Select(given => Fact.Extra(head.Identity, head.Type, given.Label, given.Digest)),
    ];
}
