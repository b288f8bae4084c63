using Rehit.Cli.Tests.Runs;

namespace Rehit.Cli.Tests.Store;

/// <summary>
/// Each file of a store, hurt in turn. REHIT_KILLS, whatever its number, tries every harm on every file; without it the files
/// take turns among the harms.
/// </summary>
[Trait("Rule", "RUN-5")]
public sealed class DamagedStoreTests
{
    private static readonly string[] Harms =
    [
        "rm $f",
        "truncate -s $(($(stat -c %s $f) / 2)) $f",
        "printf 'sixteen new bytes' | dd of=$f bs=1 seek=$(($(stat -c %s $f) / 2)) conv=notrunc status=none",
        "n=$(stat -c %s $f); truncate -s 0 $f; truncate -s $n $f",
    ];

    [Fact]
    public void After_harm_to_any_file_the_next_run_is_right_and_says_why_and_the_one_after_it_hits()
    {
        using var w = Filled();
        bool everyHarm = Environment.GetEnvironmentVariable("REHIT_KILLS") is not null;
        var files = Directory.GetFiles(w.Store, "*", SearchOption.AllDirectories).Order(StringComparer.Ordinal).ToList();
        Assert.Equal(3, files.Count(static file => file.Contains("/blobs/")));
        foreach (var (index, file) in files.Index())
        {
            foreach (string harm in everyHarm ? Harms : [Harms[index % Harms.Length]])
            {
                var first = Survive(w, $"f={file}; {harm}");
                Assert.True(first.Ran.Length == 1 || !file.Contains("/blobs/"), $"{harm} on {file} ran {first.Ran.Length} jobs");
            }
        }
    }

    [Theory]
    [InlineData(0)]
    [InlineData(50)]
    public void After_a_power_loss_that_cuts_the_log_and_zeroes_the_blobs_the_next_run_is_right(int percentKept)
    {
        using var w = Filled();

        // A command empties the log if it has grown long, which cannot happen twice running.
        w.Shell("""
            set -e; rehit run; test -s $REHIT_STORE/index-wal || rehit exec -- true
            test -s $REHIT_STORE/index-wal; rm -r ../saved; cp -r $REHIT_STORE ../saved
            """).Succeeds();
        w.TakeOutputs();

        var first = Survive(w, $"""
            truncate -s $(($(stat -c %s index-wal) * {percentKept} / 100)) index-wal
            for f in blobs/*/*; do {Harms[^1]}; done
            """);

        Assert.Contains("large", first.Ran);
    }

    [Fact]
    public void An_index_of_garbage_is_given_as_the_reason_and_set_aside()
    {
        using var w = Filled();

        var first = Survive(w, "rm index-wal; seq 9000 > index");

        Assert.All(first.Rows, static row => Assert.StartsWith("damaged", row.Reason));
        Assert.Contains("set aside", Assert.Single(first.Result.Warnings()));
    }

    private static Workspace Filled()
    {
        var w = Sample.Create();
        w.Env["REHIT_MAX_SIZE"] = "1GB";
        w.Run();
        w.TakeOutputs();
        w.Shell("cp -r $REHIT_STORE ../saved").Succeeds();
        return w;
    }

    private static Report Survive(Workspace w, string harm)
    {
        w.Shell($"set -e; rm -r $REHIT_STORE; cp -r ../saved $REHIT_STORE; cd $REHIT_STORE; {harm}").Succeeds();
        var first = w.Run("--logs", "all");
        Assert.Contains(Sample.Numbers(5000), first.Out + first.Err);
        Assert.All(first.Ran, job => Assert.Matches("^(damaged|evicted)", first[job].Reason));
        w.TakeOutputs();

        var second = w.Run("--logs", "all");
        Assert.True(second.Started.Count + second.Result.Warnings().Length == 0, $"{harm}\n{second.Err}");
        w.TakeOutputs();
        return first;
    }
}
