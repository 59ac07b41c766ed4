"""For each public item, code that compiles only while the item is as it was released."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..check import Json, Unable
from .rustdoc import Api, Crate, variant
from .syntax import Generics, Syntax, angled

# The compiler implements these, and stable Rust cannot name them.
UNSTABLE_TRAITS = {"Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin"}


@dataclass(frozen=True)
class Use:
    # What is used, for whoever reads of a failure.
    item: str
    code: str


def uses(api: Api, crate: Crate) -> Iterator[Use]:
    for export in api.public_items(crate):
        path, item, syntax = export.path, export.item, Syntax(export.crate, api.paths)
        yield Use(path, f"use {path};")
        kind, inner = variant(item["inner"])
        if kind in ("struct", "enum") and api.paths[export.definition] != path:
            # All else is checked under the item's other path.
            yield same_type(syntax, path, api.paths[export.definition], inner)
            continue
        match kind:
            case "module":
                pass
            case "function":
                yield call(syntax, path, path, inner)
            case "constant":
                yield from constant(syntax, path, inner["type"], inner["const"])
            case "type_alias":
                yield alias(syntax, path, inner)
            case "struct":
                yield from structure(syntax, path, item)
                yield from implementations(syntax, path, inner["impls"])
            case "enum":
                yield from enumeration(syntax, path, item)
                yield from implementations(syntax, path, inner["impls"])
            case "trait":
                yield implementor(syntax, path, inner)
            case _:
                raise Unable(f"the API check cannot use {path}, which is a {kind}")


def call(syntax: Syntax, label: str, callee: str, function: Json, *outer: Json) -> Use:
    """A function with the released signature, which passes its arguments on."""
    generics = syntax.generics(*outer, function["generics"])
    inputs = function["sig"]["inputs"]
    types = [syntax.type(type_) for _, type_ in inputs]
    returning = syntax
    if inputs and inputs[0][0] == "self" and types[0].startswith("&'_ "):
        # A method's result may borrow from `self` alone. A free function has to say so.
        types[0] = types[0].replace("'_", "'receiver", 1)
        generics = replace(generics, lifetimes=("'receiver", *generics.lifetimes))
        returning = replace(syntax, elided="'receiver")
    names = [f"argument_{index}" for index in range(len(inputs))]
    head = signature(returning, "call", function, generics, list(zip(names, types, strict=True)))
    wait = ".await" if function["header"]["is_async"] else ""
    return Use(label, f"{head} {{ {callee}({', '.join(names)}){wait} }}")


def signature(
    syntax: Syntax, name: str, function: Json, generics: Generics, inputs: list[tuple[str, str]]
) -> str:
    header, output = function["header"], function["sig"]["output"]
    keywords = "".join(f"{word} " for word in ("const", "async", "unsafe") if header[f"is_{word}"])
    arguments = ", ".join(f"{argument}: {type_}" for argument, type_ in inputs)
    result = syntax.type(output) if output else "()"
    return f"{keywords}fn {name}{generics.parameters}({arguments}) -> {result} {generics.where}"


def constant(syntax: Syntax, path: str, type_: Json, value: Json) -> Iterator[Use]:
    """Its type, and its value if that is a number or a string."""
    yield Use(path, f"const SAME: {syntax.type(type_)} = {path};")
    if "primitive" in type_ and value["value"]:
        same, released = f"{path} == {value['value']}", value["value"]
    elif value["expr"].startswith('"'):
        same, released = f"matches!({path}.as_bytes(), b{value['expr']})", value["expr"]
    else:
        return
    yield Use(f"{path} = {released}", f'const _: () = assert!({same}, "another value");')


def alias(syntax: Syntax, path: str, inner: Json) -> Use:
    parameters, aliased = syntax.generics(inner["generics"]).parameters, syntax.type(inner["type"])
    head = f"fn same{parameters}(value: *mut {path}{parameters})"
    return Use(path, f"{head} -> *mut {aliased} {{ value }}")


def same_type(syntax: Syntax, path: str, other: str, inner: Json) -> Use:
    parameters = syntax.generics(inner["generics"]).parameters
    head = f"fn same{parameters}(value: *mut {path}{parameters})"
    return Use(f"{path} = {other}", f"{head} -> *mut {other}{parameters} {{ value }}")


def structure(syntax: Syntax, path: str, item: Json) -> Iterator[Use]:
    inner = item["inner"]["struct"]
    generics = syntax.generics(inner["generics"])
    owner, head = path + generics.parameters, f"fn check{generics.parameters}"
    fields = Fields.of(syntax, inner["kind"])
    for name, type_ in fields.types.items():
        # A raw pointer, unlike a reference, is not converted through `Deref`.
        body = f"{generics.where} {{ &raw const value.{name} }}"
        yield Use(f"{path}::{name}", f"{head}(value: &{owner}) -> *const {type_} {body}")
    if is_exhaustive(item) and fields.complete:
        literal = path + fields.pattern
        body = f"{generics.where} {{ let {literal} = value; {literal} }}"
        yield Use(f"{path} {{ .. }}", f"{head}(value: {owner}) -> {owner} {body}")


def enumeration(syntax: Syntax, path: str, item: Json) -> Iterator[Use]:
    inner = item["inner"]["enum"]
    generics = syntax.generics(inner["generics"])
    owner, head = path + generics.parameters, f"fn check{generics.parameters}"
    cases = syntax.crate.visible(inner["variants"])
    for case in cases:
        name = f"{path}::{case['name']}"
        fields = Fields.of(syntax, case["inner"]["variant"]["kind"])
        for field, type_ in fields.types.items():
            pattern = f"{name} {{ {field}: field, .. }}"
            body = f"{{ if let {pattern} = value {{ let _: *const {type_} = field; }} }}"
            yield Use(f"{name}::{field}", f"{head}(value: &{owner}) {generics.where} {body}")
        if is_exhaustive(case) and fields.complete:
            literal = name + fields.pattern
            body = f"{{ match value {{ {literal} => {literal}, other => other }} }}"
            yield Use(name, f"{head}(value: {owner}) -> {owner} {generics.where} {body}")
        if discriminant := case["inner"]["variant"]["discriminant"]:
            same = f"{name} as i128 == {discriminant['value']}"
            yield Use(f"{name} as a number", f'const _: () = assert!({same}, "another value");')
    if is_exhaustive(item) and len(cases) == len(inner["variants"]):
        arms = "".join(f"{path}::{case['name']} {{ .. }} => (), " for case in cases)
        body = f"{generics.where} {{ match value {{ {arms}}} }}"
        yield Use(f"match on {path}", f"{head}(value: {owner}) {body}")


@dataclass(frozen=True)
class Fields:
    """The public fields of a struct or a variant."""

    types: dict[str, str]
    # Whether there are no others.
    complete: bool
    # What follows its name, both in a pattern that binds every field and in a literal.
    pattern: str

    @staticmethod
    def of(syntax: Syntax, tagged: Json) -> "Fields":
        _, inner = variant(tagged)
        if inner is None:
            return Fields({}, True, "")
        is_tuple = isinstance(inner, list)
        identifiers = inner if is_tuple else inner["fields"]
        items = syntax.crate.visible(identifiers)
        complete = len(items) == len(identifiers)
        types = {
            item["name"] if is_tuple else f"r#{item['name']}": syntax.type(
                item["inner"]["struct_field"]
            )
            for item in items
        }
        if is_tuple:
            bindings = ", ".join(f"field_{name}" for name in types)
            return Fields(types, complete, f"({bindings})")
        complete = complete and not inner["has_stripped_fields"]
        return Fields(types, complete, f" {{ {', '.join(types)} }}")


def is_exhaustive(item: Json) -> bool:
    return "non_exhaustive" not in item["attrs"]


def implementations(syntax: Syntax, path: str, identifiers: list[int]) -> Iterator[Use]:
    for block in (item["inner"]["impl"] for item in syntax.crate.visible(identifiers)):
        # A blanket implementation follows from the others, and a negative one promises nothing.
        if block["blanket_impl"] or block["is_negative"]:
            continue
        within = replace(syntax, self_type=syntax.type(block["for"]))
        if block["trait"] is None:
            yield from inherent_items(within, path, block)
        elif syntax.crate.definition(block["trait"]["id"])[-1] not in UNSTABLE_TRAITS:
            yield implements(within, block)


def inherent_items(syntax: Syntax, path: str, block: Json) -> Iterator[Use]:
    for item in syntax.crate.visible(block["items"]):
        kind, inner = variant(item["inner"])
        label, name = f"{path}::{item['name']}", f"<{syntax.self_type}>::r#{item['name']}"
        if kind == "function":
            yield call(syntax, label, name, inner, block["generics"])
        else:
            yield Use(label, f"const SAME: {syntax.type(inner['type'])} = {name};")


def implements(syntax: Syntax, block: Json) -> Use:
    """The type still has the trait, with the same associated types, under the same conditions."""
    # A bound cannot leave a lifetime out, as the `impl` of `From<&T>` does.
    syntax = replace(syntax, elided="'elided")
    members = map(syntax.crate.item, block["items"])
    associated = [
        f"{member['name']} = {syntax.type(member['inner']['assoc_type']['type'])}"
        for member in members
        if "assoc_type" in member["inner"]
    ]
    trait, generics = syntax.path(block["trait"], associated), syntax.generics(block["generics"])
    generics = replace(generics, lifetimes=("'elided", *generics.lifetimes))
    with_subject = angled([*generics.lifetimes, *generics.types, f"Subject: {trait}"])
    arguments = angled([*generics.types, syntax.self_type])
    return Use(
        f"impl {syntax.path(block['trait'])} for {syntax.self_type}",
        f"fn needs{with_subject}() {generics.where} {{}} "
        f"fn check{generics.parameters}() {generics.where} {{ needs::{arguments}() }}",
    )


def implementor(syntax: Syntax, path: str, trait: Json) -> Use:
    """A user's type that implements the trait with its released members, and no others."""
    names, bounded, members = [], [], []
    for item in map(syntax.crate.item, trait["items"]):
        name, (kind, inner) = item["name"], variant(item["inner"])
        if kind == "assoc_type":
            # Any type that meets the released bounds must still do.
            names.append(f"Any{name}")
            bounded.append(f"Any{name}: {syntax.bounds(inner['bounds'])}")
            members.append(f"type {name} = Any{name};")
        else:
            inputs = [(each, syntax.type(type_)) for each, type_ in inner["sig"]["inputs"]]
            head = signature(syntax, name, inner, syntax.generics(inner["generics"]), inputs)
            members.append(f"{head} {{ loop {{}} }}")
    user = f"User{angled(names)}"
    return Use(
        f"impl {path} for a user's type",
        f"struct {user}(fn({', '.join(names)})); "
        f"impl{angled(bounded)} {path} for {user} {{ {' '.join(members)} }}",
    )
