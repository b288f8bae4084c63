using ImageBuilder;
using Rehit;

await using var cache = Cache.Open(".cache");
await using var session = cache.OpenSession();
var builder = new Builder(cache);

if (args is ["cat", var id, var path])
{
    await ShowAsync(await session.LoadAsync<Tree>(id), path);
    return;
}

Console.WriteLine("1. Only the steps that an image needs are run");
var layer = await session.CallAsync(builder.Pull.For(Registry.Manifest("base")));
var packages = await session.CallAsync(builder.Packages.For("tools"));
var installed = await RunAsync(new(layer, "sh bin/install shout", packages));
var app = await BuildAsync(installed);
var unused = await RunAsync(new(installed, "echo symbols > debug"));
await ShowAsync(app, "app");
Console.WriteLine($"  the debug branch is pending: {unused.IsPending}");

Console.WriteLine("2. The package folder outlasts the step that filled it");
await ShowAsync(await RunAsync(new(layer, "sh bin/install shout; ls bin > tools", packages)), "tools");

Console.WriteLine("3. Removing a path that is absent is a no-op, so the later steps hit");
var rebuilt = await BuildAsync(await builder.RemoveAsync(session, installed, "tmp/junk"));
Console.WriteLine($"  {rebuilt.Explanation}");
await ShowAsync(rebuilt, "app");

Console.WriteLine("4. What was made with a secret is only for sessions that have it");
var key = session.BindSecret("hunter2");
var signing = builder.Run.For(new(app, "echo $SECRET | cat - app | cksum > signature", Secret: key));
await ShowAsync(await session.CallAsync(signing), "signature");
await using (var other = cache.OpenSession())
{
    Console.WriteLine($"  without it: {await other.PeekAsync(signing)}");
    other.BindSecret("hunter2");
    Console.WriteLine($"  with it: {await other.PeekAsync(signing)}");
}

Console.WriteLine("5. Another image has the same layer, so that is not downloaded again");
await ShowAsync(await session.CallAsync(builder.Pull.For(Registry.Manifest("mirror"))), "source");

Console.WriteLine("6. A pending step resumes after a restart");
Console.WriteLine($"  dotnet run -- cat {unused.Id} debug");

async Task<Cached<Tree>> RunAsync(Step step) => await session.CallAsync(builder.Run.For(step));

async Task<Cached<Tree>> BuildAsync(Cached<Tree> image)
{
    var compiled = await RunAsync(new(image, "sh bin/shout < source > object"));
    return await RunAsync(new(compiled, "mv object app"));
}

async Task ShowAsync(Cached<Tree> image, string file)
{
    var blob = (await session.GetAsync(image)).Find(file)?.Content ?? throw new FileNotFoundException(null, file);
    using var reader = new StreamReader(await session.Files.OpenAsync(blob));
    Console.WriteLine($"  {file}: {(await reader.ReadToEndAsync()).Trim().ReplaceLineEndings(" ")}");
}

