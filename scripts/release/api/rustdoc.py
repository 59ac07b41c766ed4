"""The release's public items, as rustdoc's JSON describes them. It leaves out hidden ones."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..build import released_cargo, workspace
from ..check import Json, Unable

# That of Rust 1.95. The format is unstable, and a change could hide items without any error.
FORMAT_VERSIONS = (57,)

# Where an item is defined, which may be in private modules. Other crates refer to it by this.
Definition = tuple[str, ...]


@dataclass(frozen=True)
class Crate:
    name: str
    document: Json

    def item(self, identifier: int) -> Json:
        return self.document["index"][str(identifier)]

    def definition(self, identifier: int) -> Definition:
        return tuple(self.document["paths"][str(identifier)]["path"])

    def public_items(self) -> Iterator[tuple[str, Json]]:
        """Each item under each path that leads to it."""
        return self.items_of(self.item(self.document["root"]), f"::{self.name}")

    def items_of(self, module: Json, path: str) -> Iterator[tuple[str, Json]]:
        for identifier in module["inner"]["module"]["items"]:
            item = self.item(identifier)
            name = item["name"]
            if reexport := item["inner"].get("use"):
                item, name = self.item(reexport["id"]), reexport["name"]
                if reexport["is_glob"]:
                    yield from self.items_of(item, path)
                    continue
            yield f"{path}::{name}", item
            if "module" in item["inner"]:
                yield from self.items_of(item, f"{path}::{name}")


def variant(tagged: Json) -> tuple[str, Json]:
    """The name and the contents of a value of one of rustdoc's enums."""
    if isinstance(tagged, str):
        return tagged, None
    ((name, contents),) = tagged.items()
    return name, contents


def released_crates(names: Sequence[str]) -> list[Crate]:
    kept = workspace() / "rustdoc"
    if not kept.exists():
        wrapper = Path(__file__).with_name("rustdoc-json")
        environment = {"RUSTDOC": str(wrapper)}
        released_cargo("doc", "--workspace", "--lib", "--no-deps", environment=environment)
        (workspace() / "target/doc").rename(kept)
    crates = [Crate(name, json.loads((kept / f"{name}.json").read_text())) for name in names]
    for crate in crates:
        version = crate.document["format_version"]
        if version not in FORMAT_VERSIONS:
            raise Unable(
                f"rustdoc wrote version {version} of its JSON format in {kept}, and this check "
                f"knows only {FORMAT_VERSIONS}. Delete that directory and use Rust 1.95, or go "
                f"through the changelog of rustdoc-types and add the version in {__file__}"
            )
    return crates


def public_paths(crates: Sequence[Crate]) -> dict[Definition, str]:
    """A path that a user can write, for each item of the release."""
    return {
        crate.definition(item["id"]): path
        for crate in crates
        for path, item in crate.public_items()
    }
