"""Every command, argument, flag, alias, possible value and variable that `--help` shows."""

import re
from collections.abc import Iterator
from functools import partial

from .build import Program, current
from .check import Check, require, require_none
from .releases import Release, build_both
from .sandbox import Sandbox

# The start of an option's or argument's entry. Its description is indented further.
ENTRY = re.compile(r"^(?= {2}[-<\[]| {6}--)", re.MULTILINE)
HEADING = re.compile(r"^(?=\S)", re.MULTILINE)
OPTION = re.compile(r" *(?:(?P<short>-\w), )?(?P<long>--[\w-]+)(?P<value> \[?<)?")


def checks(release: Release) -> Iterator[Check]:
    build_both(release)
    yield Check("all that the release's --help shows", partial(keeps_interface, release))


def keeps_interface(release: Release) -> None:
    with Sandbox(release) as sandbox:
        promised = set(facts(sandbox, release.program, []))
        kept = set(facts(sandbox, current(), []))
    # One of each kind, which shows that the help was understood.
    for fact in (
        "`dedn fault cut` is a command",
        "`dedn plan --seed` takes a value",
        "`dedn plan --json` takes no value",
        "`dedn plan --algorithm` accepts dmaxtp",
        "`dedn export --format` accepts systemd",
        "`dedn sweep` argument 1 accepts source-rate",
        "`dedn logs --tail` is also -n",
        "`dedn compare --algorithms` is also --algorithm",
        "`dedn node --log-level` reads DEDN_LOG_LEVEL",
    ):
        require(fact in promised, f"the release's help was misread, since it lacks: {fact}")
    require_none(f"no longer so: {fact}" for fact in sorted(promised - kept))


def facts(sandbox: Sandbox, program: Program, words: list[str]) -> Iterator[str]:
    """What the help says of a command and of those below it, as sentences."""
    command = " ".join(["dedn", *words])
    yield f"`{command}` is a command"
    # With `--help`, `fault` would want a lab's name before its subcommand.
    text = sandbox.run(program, " ".join(["help", *words]))
    for section in HEADING.split(text):
        heading, _, body = section.partition("\n")
        if heading == "Commands:":
            for name in re.findall(r"^  (\S+)", body, re.MULTILINE):
                if name != "help":
                    yield from facts(sandbox, program, [*words, name])
        elif heading.endswith(":") and not heading.startswith("Example"):
            for position, entry in enumerate(ENTRY.split(body)[1:], start=1):
                yield from entry_facts(command, position, entry)


def entry_facts(command: str, position: int, entry: str) -> Iterator[str]:
    option = OPTION.match(entry)
    if option:
        subject = f"`{command} {option['long']}`"
        yield f"{subject} takes {'a' if option['value'] else 'no'} value"
        if option["short"]:
            yield f"{subject} is also {option['short']}"
    else:
        subject = f"`{command}` argument {position}"
        yield f"{subject} exists"
        if entry.split()[0].endswith("..."):
            yield f"{subject} can be repeated"
    described_values = re.findall(r"^ +- ([\w-]+)(?::|$)", entry, re.MULTILINE)
    for value in described_values + bracketed("possible values", entry):
        yield f"{subject} accepts {value}"
    for alias in bracketed("alias(?:es)?", entry):
        yield f"{subject} is also {alias}"
    for variable in bracketed("env", entry):
        yield f"{subject} reads {variable.partition('=')[0]}"


def bracketed(label: str, entry: str) -> list[str]:
    """The items of `[LABEL: one, two]`, which may run over several lines."""
    found = re.search(rf"\[{label}: ([^\]]*)\]", " ".join(entry.split()))
    return found[1].split(", ") if found else []
