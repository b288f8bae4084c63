namespace Rehit.Cli.Tests.Runs;

[Trait("Rule", "RUN-4")]
public sealed class RestoredFileTests
{
    [Theory]
    [InlineData("[a]")]
    [InlineData("[a, b]")]
    public void Private_files_and_folders_come_back_private_and_are_made_so_again(string values)
    {
        const string Modes = "cd o/a; stat -c '%n %a' key tool team big open dir dir/inside empty | xargs";
        const string Expected = "key 600 tool 700 team 640 big 600 open 644 dir 700 dir/inside 644 empty 700\n";
        using var w = new Workspace().Steps($$"""
            make:
              matrix: {k: {{values}}}
              out: o/$k/
              run: |
                umask 022; cd $out; mkdir dir empty; touch key tool team open dir/inside; seq 300000 > big
                chmod 600 key big; chmod 700 tool dir empty; chmod 640 team
            """);
        w.Env["REHIT_PUSH"] = Directory.CreateDirectory(w.Outside("remote")).FullName;
        w.Run();

        w.Shell($"umask 022; rm -r o '{w.Store}'; rehit run --frozen").Succeeds();
        Assert.Equal(Expected, w.Shell(Modes).Out);
        w.Shell("chmod 644 o/a/key; chmod 755 o/a/dir").Succeeds();
        Assert.Equal("outputs restored", w.Run()["make k=a"].Reason);
        Assert.Equal(Expected, w.Shell(Modes).Out);
        Assert.Equal("up to date", w.Run()["make k=a"].Reason);
    }

    [Fact]
    public void A_private_mode_changes_no_later_key_and_belongs_to_its_own_result()
    {
        using var w = new Workspace().Steps("""
            make: {in: mode, run: echo secret > key; chmod $(cat mode) key, out: key}
            use: {in: steps.make, run: wc -c key > size, out: size}
            """).Write("mode", "644");
        w.Run();

        Assert.Equal(["make"], w.Write("mode", "600").Run().Ran);
        Assert.Equal("600\n", w.Shell("umask 022; rm key; rehit run --frozen >&2; stat -c %a key").Out);
        Assert.Equal("644\n", w.Write("mode", "644").Shell("umask 022; rm key; rehit run --frozen >&2; stat -c %a key").Out);
    }

    [Fact]
    public void A_sparse_output_stays_sparse_in_the_store_and_when_restored_from_it_or_from_a_remote()
    {
        using var w = new Workspace().Steps("make: {run: truncate -s 20M img; echo data >> img; truncate -s 50M img, out: img}");
        w.Env["REHIT_PUSH"] = Directory.CreateDirectory(w.Outside("remote")).FullName;
        w.Run();
        string made = w.Shell("cksum img").Out;

        foreach (string removed in (string[])["img", $"img '{w.Store}'"])
        {
            w.Shell($"rm -r {removed}").Succeeds();
            Assert.Empty(w.Run().Ran);
            Assert.Equal(made, w.Shell("cksum img").Out);
            Assert.InRange(int.Parse(w.Shell($"du -ck img '{w.Store}/blobs' | tail -1 | cut -f1").Out), 1, 1024);
        }
    }

    [Fact]
    public void The_files_of_one_restore_have_one_present_time()
    {
        using var w = new Workspace().Steps(
            "make: {out: o/, run: cd o; seq 2000000 > reads.bam; touch a.index $(seq 100); ln -s a.index link}");
        w.Run();

        w.Shell("rm -r o; touch before; rehit run; touch after").Succeeds();

        Assert.Equal("1\n", w.Shell("find o ! -type d -printf '%T@\\n' | sort -u | wc -l").Out);
        w.Shell("test o/a.index -nt before && test ! o/a.index -nt after").Succeeds();
    }
}
