"""The gRPC interface: its descriptors, and its methods as a released client calls them."""

from collections.abc import Iterator
from functools import partial

from ..check import Check
from ..releases import Release, build_both
from . import descriptors, methods


def checks(release: Release) -> Iterator[Check]:
    build_both(release)
    yield Check(
        "messages, enums and methods keep their numbers and types",
        partial(descriptors.are_kept, release),
    )
    yield Check(
        "a released client calls every method", partial(methods.answer_as_released, release)
    )
