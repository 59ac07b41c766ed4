"""The gRPC interface: its descriptors, and its methods as a released client calls them."""

from collections.abc import Iterator

from ..build import build_both
from ..check import Check
from . import descriptors, methods


def checks() -> Iterator[Check]:
    build_both()
    yield Check("messages, enums and methods keep their numbers and types", descriptors.are_kept)
    yield Check("a released client calls every method", methods.answer_as_released)
