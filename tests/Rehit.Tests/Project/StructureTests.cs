using System.Reflection;
using System.Reflection.Emit;
using System.Text.RegularExpressions;

namespace Rehit.Tests.Project;

/// <summary>Holds the code and the manual to what they say of each other.</summary>
public class StructureTests
{
    private const BindingFlags Declared =
        BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.Instance | BindingFlags.Static | BindingFlags.DeclaredOnly;

    /// <summary>The folders in the order of the table in the manual.</summary>
    private static readonly List<string> Parts =
        [.. Matches("docs/architecture.md", @"(?m)^\| `(\w+)` \|")];

    private static readonly Dictionary<short, OpCode> Instructions =
        typeof(OpCodes).GetFields().Select(field => (OpCode)field.GetValue(null)).ToDictionary(code => code.Value);

    [Fact]
    public void The_manual_lists_every_part_of_the_library_and_every_file_is_in_one()
    {
        var library = Path.Join(Repository.Root, "src/Rehit");

        Assert.Equal(Directory.GetDirectories(library).Select(Path.GetFileName).Order(), Parts.Order());
        Assert.Empty(Directory.GetFiles(library, "*.cs"));
    }

    [Fact]
    public void No_type_holds_the_cache_through_which_it_could_reach_every_part() => Assert.Empty(
        from type in typeof(Cache).Assembly.GetTypes()
        where type.FullName.Split('+')[0] is not ("Rehit.Cache" or "Rehit.Storage.Store")
        from field in type.GetFields(Declared)
        where field.FieldType == typeof(Cache) || field.FieldType == typeof(Rehit.Storage.Store)
        select $"{type} holds a {field.FieldType.Name}");

    [Fact]
    public void The_manual_names_only_types_that_exist()
    {
        var types = typeof(Cache).Assembly.GetTypes().Select(type => type.Name.Split('`')[0]);
        var sections = Repository.Read("docs/architecture.md").Split("\n## ").Where(text => text.StartsWith("One request"));
        var named = Regex.Matches(Assert.Single(sections), @"`([A-Z]\w+)[.`]").Select(match => match.Groups[1].Value).ToList();

        Assert.NotEmpty(named);
        Assert.Empty(named.Except(types));
    }

    [Fact]
    public void A_part_imports_only_those_above_it() => Assert.Empty(
        from part in Parts
        from file in Repository.Files($"src/Rehit/{part}", "*.cs")
        from used in Matches(file, @"(?m)^using (?:static )?Rehit\.(\w+)")
        where Parts.IndexOf(used) > Parts.IndexOf(part)
        select $"{file} uses {used}");

    [Fact]
    public void A_part_uses_only_the_types_of_those_above_it()
    {
        // Public types share one namespace, so their part is told by the file that declares them.
        var partOf = (
            from part in Parts
            from file in Repository.Files($"src/Rehit/{part}", "*.cs")
            from name in Matches(file, @"(?m)^public (?:\w+ )*(?:class|struct|enum|record|interface) (\w+)")
            select (name, part)).Distinct().ToDictionary();
        string PartOf(Type type) => type.DeclaringType is { } outer ? PartOf(outer)
            : type.Namespace == "Rehit" ? partOf.GetValueOrDefault(type.Name.Split('`')[0])
            : type.Namespace?.Split('.') is ["Rehit", var folder, ..] ? folder : null;

        Assert.Empty(
            from type in typeof(Cache).Assembly.GetTypes()
            where PartOf(type) is not null
            from used in TypesIn(type).SelectMany(WithArguments)
            where !used.IsGenericParameter && Parts.IndexOf(PartOf(used)) > Parts.IndexOf(PartOf(type))
            select $"{type.FullName.Split('+')[0]} uses {used.Name}");
    }

    [Fact]
    public void Every_rule_of_the_reference_has_a_test_and_every_test_names_a_rule_that_exists()
    {
        var rules =
            Repository.Files("docs/reference", "*.md").SelectMany(file => Matches(file, @"(?m)^- \*\*([A-Z]+-\d+)\*\*")).ToList();
        var tested =
            Repository.Files("tests", "*.cs").SelectMany(file => Matches(file, """Trait\("Rule", "([^"]+)"\)""")).ToList();

        Assert.NotEmpty(rules);
        Assert.Equal("", string.Join(" ", rules.Except(tested)));
        Assert.Equal("", string.Join(" ", tested.Except(rules)));
    }

    [Fact]
    public void Every_link_in_the_manual_leads_to_a_file() => Assert.Empty(
        from page in Repository.Manual
        from link in Matches(page, @"\]\((?!https?:)([^)#]+)[^)]*\)")
        where !Path.Exists(Path.Join(Repository.Root, Path.GetDirectoryName(page), link))
        select $"{page} links to {link}");

    private static IEnumerable<string> Matches(string file, string pattern) =>
        Regex.Matches(Repository.Read(file), pattern).Select(match => match.Groups[1].Value);

    private static IEnumerable<Type> TypesIn(Type type) => type.GetFields(Declared).Select(field => field.FieldType)
        .Concat(type.GetMethods(Declared).SelectMany(method => method.GetParameters().Append(method.ReturnParameter))
            .Select(parameter => parameter.ParameterType))
        .Concat(type.GetMethods(Declared).Concat<MethodBase>(type.GetConstructors(Declared)).SelectMany(TypesInBody));

    private static IEnumerable<Type> TypesInBody(MethodBase method)
    {
        var code = method.GetMethodBody()?.GetILAsByteArray() ?? [];
        for (var at = 0; at < code.Length;)
        {
            var instruction = Instructions[code[at] == 0xFE ? (short)(0xFE00 | code[at + 1]) : code[at]];
            at += instruction.Size;
            if (instruction.OperandType is OperandType.InlineMethod or OperandType.InlineField or OperandType.InlineType
                or OperandType.InlineTok)
            {
                var member = method.Module.ResolveMember(
                    BitConverter.ToInt32(code, at), method.DeclaringType.GetGenericArguments(),
                    method.IsGenericMethod ? method.GetGenericArguments() : null);
                yield return member as Type ?? member.DeclaringType;
            }

            at += instruction.OperandType switch
            {
                OperandType.InlineNone => 0,
                OperandType.ShortInlineBrTarget or OperandType.ShortInlineI or OperandType.ShortInlineVar => 1,
                OperandType.InlineVar => 2,
                OperandType.InlineI8 or OperandType.InlineR => 8,
                OperandType.InlineSwitch => 4 + (4 * BitConverter.ToInt32(code, at)),
                _ => 4,
            };
        }
    }

    private static IEnumerable<Type> WithArguments(Type type) =>
        type.HasElementType ? WithArguments(
            type.GetElementType()) : type.GenericTypeArguments.SelectMany(WithArguments).Append(type);
}
