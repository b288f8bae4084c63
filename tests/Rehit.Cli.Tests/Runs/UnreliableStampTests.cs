namespace Rehit.Cli.Tests.Runs;

[Trait("Rule", "KEY-3")]
public sealed class UnreliableStampTests
{
    [Theory]
    [InlineData("mount -o loop,ro $1.img data")]
    [InlineData("mount -o loop,ro $1.img lower; mount -t overlay -o lowerdir=lower:empty none data")]
    public void Two_images_with_fixed_times_and_equal_sizes_are_told_apart(string mount)
    {
        Workspace.Require("mksquashfs");
        using var w = new Workspace().Steps("read: {in: data/, out: o, run: head -c 1 data/f > o}");
        w.Write("with", $"set -e; {mount}; shift; \"$@\"").Shell("""
            mkdir data lower empty
            for k in a b; do mkdir $k; yes $k | head -c 50000 > $k/f; mksquashfs $k $k.img -all-time 1000; done
            """).Succeeds();
        Assert.SkipWhen(w.Shell("unshare -m sh with a true").ExitCode != 0, "a squashfs image cannot be mounted here");

        Assert.Equal("ab", w.Shell("for k in a b; do unshare -m sh with $k rehit run >&2; cat o; done").Out);
    }

    [Fact]
    public void Every_look_at_an_input_or_output_asks_for_fresh_attributes()
    {
        Workspace.Require("strace");
        using var w = new Workspace().Steps("copy: {in: from.txt, out: to.txt, run: cat < from.txt > to.txt}")
            .Write("from.txt", "");

        w.Shell("strace -f -e trace=statx -o ../trace rehit run").Succeeds();

        string[] looks = [.. File.ReadLines(w.Outside("trace")).Where(static line => line.Contains(".txt\""))];
        Assert.NotEmpty(looks);
        Assert.All(looks, static line => Assert.Contains("AT_STATX_FORCE_SYNC", line));
    }

    // On tmpfs, a write through a mapping that has been read changes no time of the file.
    [Fact]
    public void An_output_that_a_job_rewrote_under_the_same_stamp_is_stored_and_read_as_it_is()
    {
        Workspace.Require("gcc");
        using var w = new Workspace().Steps("""
            make: {clean: false, in: n, out: o, run: ../poke $(cat n)}
            read: {in: o, out: first, run: head -c 1 o > first}
            """).Write("../poke.c", """
            #include <fcntl.h>
            #include <sys/mman.h>
            int main(int count, char **words) {
              volatile char *bytes = mmap(0, 1, PROT_READ | PROT_WRITE, MAP_SHARED, open("o", O_RDWR), 0);
              if (*bytes != *words[1]) *bytes = *words[1];
            }
            """).Write("../script", """
            set -e; cp rehit.yaml ../mount; mount -t tmpfs none "$PWD"; cd "$PWD"; cp ../mount rehit.yaml
            seq 20000 > o; sleep 0.1
            echo a > n; rehit run; rehit run; echo b > n; rehit run make; rehit run; cat first
            rm o; rehit run --frozen; head -c 1 o
            """);
        Assert.SkipWhen(w.Shell("unshare -rm mount -t tmpfs none .").ExitCode != 0, "a tmpfs cannot be mounted here");

        Assert.Equal("bb", w.Shell("gcc -o ../poke ../poke.c && unshare -rm bash ../script").Succeeds().Out);
    }
}
