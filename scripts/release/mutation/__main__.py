"""Makes each batch of breaks in a clone, and reads what the clone's checks say of it."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from ..build import ROOT, metadata
from ..check import Unable
from ..releases import RELEASES
from .breaks import BATCHES, Break

# A check's line, and the indented lines below it.
VERDICT = re.compile(r"^(?:ok|FAILED) +(.*) \([\d.]+ s\)\n((?: .*\n|\n)*)", re.MULTILINE)


def main(batches: Sequence[str]) -> int:
    if not set(batches) <= set(BATCHES):
        raise Unable(f"the batches are {', '.join(BATCHES)}")
    caught = []
    for batch in batches or BATCHES:
        print(f"== {batch}", flush=True)
        tree = fresh_clone()
        for each in BATCHES[batch]:
            apply(each, tree)
        complaints = run_checks(tree, BATCHES[batch])
        caught += [is_caught(each, complaints) for each in BATCHES[batch]]
    print(f"{caught.count(True)} caught, {caught.count(False)} not caught")
    return 0 if all(caught) else 1


def fresh_clone() -> Path:
    """A clone of HEAD, beside a build directory of its own that starts as a copy of this tree's."""
    programs = {release: release.program.path for release in RELEASES}
    home = Path(metadata()["target_directory"]) / "release-mutants"
    if not home.exists():
        (home / "target").mkdir(parents=True)
        built = Path(metadata()["build_directory"]) / "debug"
        workspaces = [release.source.parent for release in RELEASES]
        subprocess.run(["cp", "-a", built, *workspaces, home / "target"], check=True)
    for release, program in programs.items():
        (home / f"dedn-{release}").unlink(missing_ok=True)
        (home / f"dedn-{release}").symlink_to(program)
    # New files are newer than all that was built, so Cargo compiles this tree's crates again.
    shutil.rmtree(home / "tree", ignore_errors=True)
    subprocess.run(["git", "clone", "--quiet", "--shared", ROOT, home / "tree"], check=True)
    return home / "tree"


def apply(change: Break, tree: Path) -> None:
    edits = 0
    for path in [*tree.glob("**/src/**/*.rs"), *tree.glob("**/*.proto")]:
        text, count = re.subn(change.pattern, change.replacement, path.read_text())
        if count:
            path.write_text(text)
            edits += count
    if not edits:
        raise Unable(f"no longer applies: {change.what}")


def run_checks(tree: Path, changes: Sequence[Break]) -> dict[str, str]:
    """What each check printed below its name, which is nothing if it passed."""
    checks = {check for change in changes for check in change.caught_by}
    target = str(tree.parent / "target")
    done = subprocess.run(
        [tree / "scripts/check-release", *sorted(checks)],
        env={
            **os.environ,
            "CARGO_TARGET_DIR": target,
            "CARGO_BUILD_BUILD_DIR": target,
            "DEDN_RELEASED": str(tree.parent),
        },
        capture_output=True,
        text=True,
    )
    if done.returncode not in (0, 1):
        raise Unable(f"the checks did not run:\n{done.stderr}")
    return dict(VERDICT.findall(done.stdout))


def is_caught(change: Break, complaints: dict[str, str]) -> bool:
    # A check's name follows that of its release.
    names = {name: name.partition(" ")[2] for name in complaints}
    evidence = {
        name: next((line.strip() for line in text.splitlines() if change.saying in line), None)
        for name, text in complaints.items()
        if names[name].startswith(change.caught_by)
    }
    all_ran = all(
        any(names[name].startswith(start) for name in evidence) for start in change.caught_by
    )
    caught = all_ran and all(evidence.values())
    print(f"{'caught' if caught else 'NOT CAUGHT'}: {change.what}")
    for name, line in evidence.items():
        print(f"    {name}\n        {line or complaints[name].strip() or 'passed'}", flush=True)
    return caught


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except Unable as error:
        sys.exit(f"error: {error}")
