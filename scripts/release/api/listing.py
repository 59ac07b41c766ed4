"""The files of `api/`, which list this tree's public items so that a change shows in a diff."""

import difflib
import re
from collections.abc import Iterator

from ..build import ROOT
from ..check import Check, Json, Unable, require
from ..releases import Release
from .program import UNSTABLE_TRAITS, Fields, is_exhaustive, signature
from .rustdoc import Api, Crate, Export, current_api, variant
from .syntax import Syntax

DIRECTORY = ROOT / "api"

# A path, and one fact about its item.
Entry = tuple[str, str]


def checks(_: Release) -> Iterator[Check]:
    yield Check("api/ lists this tree's public items", is_current)


def is_current() -> None:
    old = {file.name: file.read_text() for file in DIRECTORY.glob("*.txt")}
    new = listings(current_api())
    changes = [
        f"api/{name}: {line}"
        for name in sorted(old.keys() | new.keys())
        for line in difflib.ndiff(old.get(name, "").splitlines(), new.get(name, "").splitlines())
        if line[0] in "+-"
    ]
    require(not changes, "\n".join(["it is stale, so run `scripts/list-api`:", *changes]))


def rewrite() -> None:
    new = listings(current_api())
    DIRECTORY.mkdir(exist_ok=True)
    for file in DIRECTORY.glob("*.txt"):
        file.unlink()
    for name, text in new.items():
        (DIRECTORY / name).write_text(text)


def listings(api: Api) -> dict[str, str]:
    """The text of each file, by its name."""
    return {f"{name}.txt": listing(api, crate) for name, crate in api.crates.items()}


def listing(api: Api, crate: Crate) -> str:
    found = {entry for export in api.public_items(crate) for entry in entries(api, export)}
    ordered = sorted(found, key=lambda entry: (entry[0], entry[1].startswith("impl "), entry[1]))
    return "".join(f"{shortened(f'{path}: {fact}', crate)}\n" for path, fact in ordered)


def shortened(code: str, crate: Crate) -> str:
    """Without what only the compiler needs. `io::Error` and the like keep their modules."""
    code = re.sub(r"::std::(?:(?!io|fmt)\w+::)?", "", code).replace(f"::{crate.name}::", "")
    code = re.sub(r"(?<![\w>])::|r#|'_ |<'_>|<'de>| -> \(\)|serde_core::", "", code)
    return re.sub(r"self: (&?(?:mut )?)Self\b", r"\1self", code).replace(", )", ")").rstrip()


def entries(api: Api, export: Export) -> Iterator[Entry]:
    path, item, syntax = export.path, export.item, Syntax(export.crate, api.paths)
    if api.paths[export.definition] != path:
        yield path, f"use {api.paths[export.definition]}"
        return
    kind, inner = variant(item["inner"])
    if kind in ("struct", "enum"):
        yield from structure(syntax, path, item) if kind == "struct" else cases(syntax, path, item)
        yield from implementations(syntax, path, inner["impls"])
    elif kind == "trait":
        supertraits = f": {syntax.bounds(inner['bounds'])}" if inner["bounds"] else ""
        yield path, f"trait{syntax.generics(inner['generics']).parameters}{supertraits}"
        for member in syntax.crate.visible(inner["items"]):
            is_provided = member["inner"].get("function", {}).get("has_body")
            remark = " { .. }" if is_provided else ""
            yield f"{path}::{member['name']}", declaration(syntax, member).rstrip() + remark
    else:
        yield path, declaration(syntax, item)


def declaration(syntax: Syntax, item: Json) -> str:
    kind, inner = variant(item["inner"])
    match kind:
        case "module":
            return "mod"
        case "function":
            inputs = [(name, syntax.type(type_)) for name, type_ in inner["sig"]["inputs"]]
            text = signature(syntax, "", inner, syntax.generics(inner["generics"]), inputs)
            return text.replace("fn ", "fn", 1)
        case "constant" | "assoc_const":
            return f"const {syntax.type(inner['type'])}"
        case "type_alias":
            parameters = syntax.generics(inner["generics"]).parameters
            return f"type{parameters} = {syntax.type(inner['type'])}"
        case "assoc_type":
            return f"type: {syntax.bounds(inner['bounds'])}" if inner["bounds"] else "type"
    raise Unable(f"the API listing cannot describe {item['name']}, which is a {kind}")


def heading(syntax: Syntax, item: Json, is_complete: bool = True) -> str:
    """Such as `struct<T> { .. }`, where the dots stand for members that are not public."""
    kind, inner = variant(item["inner"])
    parameters = syntax.generics(inner["generics"]).parameters if "generics" in inner else ""
    attribute = "" if is_exhaustive(item) else "#[non_exhaustive] "
    return f"{attribute}{kind}{parameters}{'' if is_complete else ' { .. }'}"


def structure(syntax: Syntax, path: str, item: Json) -> Iterator[Entry]:
    """A struct or a variant, and its fields."""
    fields = Fields.of(syntax, variant(item["inner"])[1]["kind"])
    yield path, heading(syntax, item, fields.complete)
    for name, type_ in fields.types.items():
        yield f"{path}.{name}", type_


def cases(syntax: Syntax, path: str, item: Json) -> Iterator[Entry]:
    identifiers = item["inner"]["enum"]["variants"]
    visible = syntax.crate.visible(identifiers)
    yield path, heading(syntax, item, len(visible) == len(identifiers))
    for case in visible:
        yield from structure(syntax, f"{path}::{case['name']}", case)


def implementations(syntax: Syntax, path: str, identifiers: list[int]) -> Iterator[Entry]:
    """Its own members, and its traits on one line. Auto traits and blanket ones are left out."""
    traits = set()
    for block in (item["inner"]["impl"] for item in syntax.crate.visible(identifiers)):
        if block["trait"] is None:
            for member in syntax.crate.visible(block["items"]):
                yield f"{path}::{member['name']}", declaration(syntax, member)
        elif not (block["blanket_impl"] or block["is_synthetic"]):
            if syntax.crate.definition(block["trait"]["id"])[-1] in UNSTABLE_TRAITS:
                continue
            subject, trait = syntax.type(block["for"]), syntax.path(block["trait"])
            if subject.partition("<")[0] == path:
                traits.add(re.sub(r"^::std::\w+::", "", trait))
            else:
                yield path, f"impl {trait} for {subject}"
    if traits:
        yield path, f"impl {', '.join(sorted(traits))}"


if __name__ == "__main__":
    try:
        rewrite()
    except Unable as error:
        raise SystemExit(f"error: {error}") from None
