"""A client that is generated from the release's `.proto` files."""

import functools
import importlib
import sys
from pathlib import Path
from types import ModuleType

import grpc

from ..build import released_source, workspace
from ..check import DEADLINE, Json
from ..compare import parse_csv
from ..exported import ExportedLab
from .protoc import compile_protos

FEATURES = ("temperature", "wind")


@functools.cache
def generate() -> None:
    directory = workspace() / "client"
    directory.mkdir(parents=True, exist_ok=True)
    compile_protos(released_source(), f"--python_out={directory}", f"--grpc_python_out={directory}")
    sys.path.append(str(directory))


def module(name: str) -> ModuleType:
    """A generated module, such as `data_pb2` or `data_pb2_grpc`."""
    generate()
    return importlib.import_module(f"dedn.v1.{name}")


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


def rows(file: Path) -> list[Json]:
    """The rows of a CSV file, as messages."""
    return [
        module("data_pb2").Row(
            features=[row[feature] for feature in FEATURES],
            labels={column: value for column, value in row.items() if column not in FEATURES},
        )
        for row in parse_csv(file.read_text())
    ]


def publish(lab: ExportedLab, node: str, file: Path) -> Json:
    with connect(lab, node) as channel:
        request = module("data_pb2").PublishRequest(rows=rows(file))
        return module("data_pb2_grpc").DataStub(channel).Publish(request, timeout=DEADLINE)
