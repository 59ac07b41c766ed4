"""The release and this build side by side, each in a sandbox of its own."""

import json
import tomllib
from collections.abc import Callable

from ..build import current
from ..check import Json, require, require_none
from ..compare import SAME_VALUES, Comparison, parse_csv
from ..sandbox import Sandbox

Parser = Callable[[str], Json]

PARSERS: dict[str, Parser] = {".json": json.loads, ".toml": tomllib.loads, ".csv": parse_csv}


class Twins:
    def __init__(self, old: Sandbox, new: Sandbox) -> None:
        self.old, self.new = old, new
        self.release = old.release
        self.sides = ((old, self.release.program), (new, current()))

    def run(self, line: str, status: int = 0) -> list[str]:
        """Both end with `status`, and this build prints something if the release does."""
        processes = [sandbox.start(program, line) for sandbox, program in self.sides]
        old, new = (process.text(status) for process in processes)
        require(bool(new) or not old, f"`dedn {line}` prints nothing")
        return [old, new]

    def same(
        self,
        line: str,
        comparison: Comparison = SAME_VALUES,
        parse: Parser = json.loads,
        status: int = 0,
    ) -> None:
        """This build prints all that the release prints."""
        old, new = map(parse, self.run(line, status))
        comparison.require(old, new, f"`dedn {line}`: ")

    def same_files(self, directory: str, comparison: Comparison = SAME_VALUES) -> None:
        """This build wrote each file that the release wrote, with the same data if it is data."""
        paths = sorted(path for path in (self.old.path / directory).rglob("*") if path.is_file())
        require(bool(paths), f"the release wrote nothing in {directory}")
        complaints: list[str] = []
        for old in paths:
            name = old.relative_to(self.old.path)
            new = self.new.path / name
            if not new.is_file():
                complaints.append(f"{name} is no longer written")
            elif parse := PARSERS.get(old.suffix):
                documents = parse(old.read_text()), parse(new.read_text())
                complaints.extend(comparison.differences(*documents, f"{name}: "))
        require_none(complaints)

    def write(self, name: str, text: str) -> None:
        for sandbox, _ in self.sides:
            (sandbox.path / name).write_text(text)
