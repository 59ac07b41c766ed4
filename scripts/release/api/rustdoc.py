"""The public items of a release or of this tree, as rustdoc's JSON describes them."""

import json
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ..build import cargo, metadata
from ..check import Json, Unable
from ..releases import Release

# That of Rust 1.95. The format is unstable, and a change could hide items without any error.
FORMAT_VERSIONS = (57,)

DOCUMENT = ("doc", "--workspace", "--lib", "--no-deps")
AS_JSON = {"RUSTDOC": str(Path(__file__).with_name("rustdoc-json"))}

# Where an item is defined, which may be in private modules. Other crates refer to it by this.
Definition = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Crate:
    name: str
    document: Json

    def item(self, identifier: int) -> Json:
        return self.document["index"][str(identifier)]

    def visible(self, identifiers: Iterable[int | None]) -> list[Json]:
        """Those items that are neither private, which rustdoc gives as `None`, nor hidden."""
        items = (self.item(each) for each in identifiers if each is not None)
        return [item for item in items if not is_hidden(item)]

    def definition(self, identifier: int) -> Definition:
        return tuple(self.document["paths"][str(identifier)]["path"])


@dataclass(frozen=True)
class Export:
    """An item under one of the paths that lead to it."""

    path: str
    # The crate that defines it, which need not be that of the path.
    crate: Crate
    item: Json
    # The item is hidden, or a module or a re-export on the way is.
    hidden: bool

    @property
    def definition(self) -> Definition:
        return self.crate.definition(self.item["id"])


class Api:
    """The library crates of one workspace."""

    def __init__(self, directory: Path) -> None:
        self.crates = {file.stem: read(file) for file in sorted(directory.glob("*.json"))}
        exports = [export for crate in self.crates.values() for export in self.exports(crate)]
        # The path to write for each item: a visible one if possible, and then one in its own crate.
        self.paths = {each.definition: each.path for each in sorted(exports, key=preference)[::-1]}

    def public_items(self, crate: Crate) -> list[Export]:
        return [export for export in self.exports(crate) if not export.hidden]

    def exports(self, crate: Crate) -> Iterator[Export]:
        root = crate.item(crate.document["root"])
        return self.contents(Export(f"::{crate.name}", crate, root, is_hidden(root)))

    def contents(self, module: Export) -> Iterator[Export]:
        for item in map(module.crate.item, module.item["inner"]["module"]["items"]):
            crate, name, hidden = module.crate, item["name"], module.hidden or is_hidden(item)
            if reexport := item["inner"].get("use"):
                (crate, item), name = self.resolve(crate, reexport["id"]), reexport["name"]
                if reexport["is_glob"]:
                    yield from self.contents(Export(module.path, crate, item, hidden))
                    continue
            export = Export(f"{module.path}::{name}", crate, item, hidden or is_hidden(item))
            yield export
            if "module" in item["inner"]:
                yield from self.contents(export)

    def resolve(self, crate: Crate, identifier: int) -> tuple[Crate, Json]:
        """The item that `crate` re-exports, with the crate that defines it."""
        if str(identifier) in crate.document["index"]:
            return crate, crate.item(identifier)
        wanted = crate.document["paths"][str(identifier)]
        if home := self.crates.get(wanted["path"][0]):
            for number, entry in home.document["paths"].items():
                if (entry["path"], entry["kind"]) == (wanted["path"], wanted["kind"]):
                    return home, home.item(number)
        raise Unable(f"the API check cannot follow {crate.name} to {'::'.join(wanted['path'])}")


def preference(export: Export) -> tuple[bool, bool, int, str]:
    is_foreign = not export.path.startswith(f"::{export.crate.name}::")
    return export.hidden, is_foreign, export.path.count("::"), export.path


def is_hidden(item: Json) -> bool:
    return {"other": "#[doc(hidden)]"} in item["attrs"]


def variant(tagged: Json) -> tuple[str, Json]:
    """The name and the contents of a value of one of rustdoc's enums."""
    if isinstance(tagged, str):
        return tagged, None
    ((name, contents),) = tagged.items()
    return name, contents


def read(file: Path) -> Crate:
    document = json.loads(file.read_text())
    version = document["format_version"]
    if version not in FORMAT_VERSIONS:
        raise Unable(
            f"rustdoc wrote version {version} of its JSON format in {file.parent}, and this check "
            f"knows only {FORMAT_VERSIONS}. Delete that directory and use Rust 1.95, or go "
            f"through the changelog of rustdoc-types and add the version in {__file__}"
        )
    return Crate(file.stem, document)


def released_api(release: Release) -> Api:
    kept = release.workspace / "rustdoc-json"
    if not kept.exists():
        release.cargo(*DOCUMENT, environment=AS_JSON)
        (release.workspace / "target/doc").rename(kept)
    return Api(kept)


def current_api() -> Api:
    target = Path(metadata()["target_directory"]) / "rustdoc-json"
    # A crate that has been removed would leave its file.
    shutil.rmtree(target / "doc", ignore_errors=True)
    environment = {**AS_JSON, "CARGO_BUILD_BUILD_DIR": metadata()["build_directory"]}
    cargo(*DOCUMENT, "--locked", f"--target-dir={target}", environment=environment)
    return Api(target / "doc")
