"""A client that knows only a release's `.proto` files.

It is made from their descriptors, because Python can import only one generated `dedn.v1`.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Self

import grpc
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass

from ..check import DEADLINE, Json
from ..compare import parse_csv
from ..exported import ExportedLab
from ..releases import SECOND, Release
from .descriptors import descriptor_set

FEATURES = ("temperature", "wind")


@functools.cache
def descriptors(release: Release) -> DescriptorPool:
    pool = DescriptorPool()
    for file in descriptor_set(release.source).file:
        pool.Add(file)
    return pool


class Client:
    """Calls one node of a lab, as the release that exported the lab would."""

    def __init__(self, lab: ExportedLab, node: str) -> None:
        self.release = lab.sandbox.release
        self.descriptors = descriptors(self.release)
        self.channel = connect(lab, node)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.channel.close()

    def message(self, name: str, /, **fields: object) -> Json:
        return GetMessageClass(self.descriptors.FindMessageTypeByName(f"dedn.v1.{name}"))(**fields)

    def method(self, name: str) -> Callable[[Json], Json]:
        """A method such as `Data.Publish`. Streams of requests and of replies are iterators."""
        method = self.descriptors.FindMethodByName(f"dedn.v1.{name}")
        arities = (method.client_streaming, method.server_streaming)
        make = getattr(self.channel, "_".join("stream" if many else "unary" for many in arities))
        stub = make(
            f"/{method.containing_service.full_name}/{method.name}",
            request_serializer=GetMessageClass(method.input_type).SerializeToString,
            response_deserializer=GetMessageClass(method.output_type).FromString,
        )
        return functools.partial(stub, timeout=2 * DEADLINE)

    def call(self, name: str, /, **fields: object) -> Json:
        """Calls a method that takes one request, which has `fields`."""
        request = self.descriptors.FindMethodByName(f"dedn.v1.{name}").input_type
        return self.method(name)(self.message(request.name, **fields))

    def rows(self, file: Path) -> list[Json]:
        """The rows of a CSV file, tagged with their numbers if the release has tags."""
        return [
            self.message(
                "Row",
                features=[row[feature] for feature in FEATURES],
                labels={column: value for column, value in row.items() if column not in FEATURES},
                **({"tag": f"row {number}"} if self.release >= SECOND else {}),
            )
            for number, row in enumerate(parse_csv(file.read_text()))
        ]

    def kept_samples(self, kind: str, count: int) -> list[Json]:
        """A learner's first samples, once it has `count`."""
        samples: list[Json] = []
        replies = self.call("Data.Subscribe", type=kind)
        while len(samples) < count:
            samples.extend(next(replies).samples)
        replies.cancel()
        return samples


def connect(lab: ExportedLab, node: str) -> grpc.Channel:
    """A channel to a node, with the operator's certificate if the lab has one."""
    options: list[tuple[str, int | str]] = [("grpc.enable_http_proxy", 0)]
    operator = lab.directory / "observer"
    if not (operator / "key.pem").exists():
        return grpc.insecure_channel(lab.addresses[node], options)
    authority, key, certificate = (
        (operator / f"{name}.pem").read_bytes() for name in ("authority", "key", "certificate")
    )
    credentials = grpc.ssl_channel_credentials(authority, key, certificate)
    options.append(("grpc.ssl_target_name_override", f"{node}.node.dedn"))
    return grpc.secure_channel(lab.addresses[node], credentials, options)
