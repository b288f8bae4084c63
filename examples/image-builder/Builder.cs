using System.Diagnostics;
using Rehit;

namespace ImageBuilder;

/// <summary>A command to run over an image. All four parts are keyed.</summary>
/// <param name="Image">The files that it starts from.</param>
/// <param name="Command">A line for <c>sh</c>, which runs in a copy of those files.</param>
/// <param name="Packages">A folder that outlasts the command, which finds it as <c>$PACKAGES</c>.</param>
/// <param name="Secret">Stands for the text that the command finds as <c>$SECRET</c>.</param>
internal sealed record Step(Cached<Tree> Image, string Command, Cached<Volume>? Packages = null, Token? Secret = null);

/// <summary>Builds images, which are trees of files. A step is only described until somebody needs its files.</summary>
internal sealed class Builder(Cache cache)
{
    private static readonly OperationOptions Lazy = new() { Lazy = true };

    // Pending work is found again by these names and versions, so a builder defines all of them at once.
    public Operation<Layer, Tree> Pull { get; } = cache.Define<Layer, Tree>("pull", version: 1, PullAsync, Lazy);

    public Operation<Step, Tree> Run { get; } = cache.Define<Step, Tree>("run", version: 1, RunAsync, Lazy);

    public Operation<string, Volume> Packages { get; } =
        cache.Define("packages", version: 1, (string _, CallContext call) => Task.FromResult(call.CreateVolume()));

    private Operation<(Cached<Tree> Image, string Path), Tree> Remove { get; } = cache.Define(
        "remove", version: 1, async ((Cached<Tree> Image, string Path) args, CallContext call) =>
        {
            Console.WriteLine($"  remove {args.Path}");
            return (await call.Session.GetAsync(args.Image)).Without(args.Path);
        }, Lazy);

    /// <summary>
    /// Removes a path. If the files are at hand and lack it, the cache is taught that the step changes nothing.
    /// </summary>
    public async Task<Cached<Tree>> RemoveAsync(Session session, Cached<Tree> image, string path)
    {
        var request = Remove.For((image, path));
        if (!image.IsPending && await session.GetAsync(image) is var files && files.Without(path).Equals(files))
        {
            await session.TeachAsync(request, image);
        }

        return await session.CallAsync(request);
    }

    // Images share layers, so one that is new to this image may have been imported for another, perhaps packed otherwise.
    private static async Task<Tree> PullAsync(Layer layer, CallContext call)
    {
        var (files, cancellation) = (call.Session.Files, call.CancellationToken);
        if (await files.FindLayerAsync(layer.DiffId, cancellationToken: cancellation) is { } known)
        {
            Console.WriteLine($"  reuse the layer of {layer.Image}");
            return known;
        }

        await using var archive = Registry.Download(layer);
        var (tree, blobDigest, diffId) = await files.ImportLayerAsync(archive, cancellationToken: cancellation);
        return (blobDigest, diffId) == (layer.BlobDigest, layer.DiffId)
            ? tree
            : throw new InvalidDataException($"The layer of {layer.Image} does not match its manifest.");
    }

    private static async Task<Tree> RunAsync(Step step, CallContext call)
    {
        var (session, cancellation) = (call.Session, call.CancellationToken);

        // Asking for the files is what makes the step before this one run.
        var before = await session.GetAsync(step.Image, cancellation);
        var folder = Directory.CreateTempSubdirectory("image-");
        try
        {
            var files = new FileSet(folder.FullName, "**");
            var shell = new ProcessStartInfo("sh", ["-ec", step.Command]) { WorkingDirectory = folder.FullName };
            shell.Environment["PACKAGES"] = step.Packages is null ? null : (await session.GetAsync(step.Packages)).Path;
            shell.Environment["SECRET"] = step.Secret is null ? null : session.Resolve<string>(step.Secret);
            await session.Files.RestoreAsync(before, files, cancellationToken: cancellation);

            Console.WriteLine($"  run {step.Command}");
            await ExecuteAsync(shell, cancellation);
            return await session.Files.StoreAsync(files, cancellation);
        }
        finally
        {
            folder.Delete(recursive: true);
        }
    }

    private static async Task ExecuteAsync(ProcessStartInfo shell, CancellationToken cancellation)
    {
        using var process = Process.Start(shell)!;
        await using var stop = cancellation.Register(() => process.Kill(entireProcessTree: true));
        await process.WaitForExitAsync(CancellationToken.None);
        if (process.ExitCode != 0)
        {
            throw new InvalidOperationException($"The command ended with status {process.ExitCode}.");
        }
    }
}
