using System.Formats.Tar;
using System.IO.Compression;
using System.Security.Cryptography;
using System.Text;

namespace ImageBuilder;

/// <summary>What an image's manifest says of a layer: the digests of its archive as it is served, and unpacked.</summary>
internal sealed record Layer(string Image, string BlobDigest, string DiffId);

/// <summary>Stands in for a registry. All its images have one layer, which is gzipped in all but "base".</summary>
internal static class Registry
{
    public static Layer Manifest(string image) => new(image, DigestOf(Archive(image)), DigestOf(Tar()));

    public static Stream Download(Layer layer)
    {
        Console.WriteLine($"  download the layer of {layer.Image}");
        return new MemoryStream(Archive(layer.Image));
    }

    private static string DigestOf(byte[] bytes) => $"sha256:{Convert.ToHexStringLower(SHA256.HashData(bytes))}";

    private static byte[] Archive(string image)
    {
        using var packed = new MemoryStream();
        using (Stream output = image == "base" ? packed : new GZipStream(packed, CompressionLevel.Fastest))
        {
            output.Write(Tar());
        }

        return packed.ToArray();
    }

    // The layer's package manager keeps what it has fetched in $PACKAGES.
    private static byte[] Tar()
    {
        using var archive = new MemoryStream();
        using (var tar = new TarWriter(archive))
        {
            Add("source", "hello\n");
            Add("bin/install", """
                [ -f "$PACKAGES/$1" ] || { echo "    downloading $1"; echo 'tr a-z A-Z' > "$PACKAGES/$1"; }
                cp "$PACKAGES/$1" bin/
                """);

            void Add(string name, string text) => tar.WriteEntry(new UstarTarEntry(TarEntryType.RegularFile, name)
            {
                DataStream = new MemoryStream(Encoding.UTF8.GetBytes(text)),
                ModificationTime = DateTimeOffset.UnixEpoch,
            });
        }

        return archive.ToArray();
    }
}
