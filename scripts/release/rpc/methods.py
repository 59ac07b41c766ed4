"""Every released method, called on a released daemon and on a new one."""

import queue
from collections.abc import Callable, Iterator
from pathlib import Path

import grpc
from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message

from ..build import Program, current, released, released_source
from ..check import DEADLINE, Broken, Json, eventually, require, require_none
from ..compare import SAME_VALUES
from ..exported import ExportedLab
from ..sandbox import PUBLISHED_ROWS, Sandbox
from . import client
from .descriptors import descriptor_set

# A reply, by the name of its method and any remark after a space.
Reply = tuple[str, Json]

# What the daemon of "mast" in served.toml would say to that of "roof".
HELLO = {
    "version": 1,
    "name": "mast",
    "peer": "roof",
    "constants": {
        "algorithm": "dfw-admm",
        "dimension": "3",
        "features": "temperature\twind",
        "horizon": "1",
        "intercept": "true",
        "lab": "dedn",
        "seed": "0",
    },
}

# The standard services are called in bytes, since their definitions are not the release's.
HEALTH_SERVING = b"\x08\x01"  # status = SERVING
LIST_SERVICES = b"\x3a\x00"  # list_services = ""


def answer_as_released() -> None:
    old, new = replies(released()), replies(current())
    require_none(
        f"this check does not call {service.name}.{method.name}"
        for file in descriptor_set(released_source()).file
        for service in file.service
        for method in service.method
        if f"{service.name}.{method.name}" not in old
    )
    SAME_VALUES.except_for("pid", "incarnation", "history").require(old, new, "")


def replies(program: Program) -> dict[str, Json]:
    with Sandbox() as sandbox:
        lab = ExportedLab(sandbox, "served.toml", "--insecure", grace=0)
        lab.start({"roof": program})
        with client.connect(lab, "roof") as channel:
            try:
                return {
                    **dict(data_and_control(lab, channel, sandbox.path / "published.csv")),
                    **dict(standard_services(channel)),
                    **dict(peer(channel)),
                }
            except grpc.RpcError as error:
                lab.daemons["roof"].require_running()
                raise Broken(f"{program.name} answered {error.code()}: {error.details()}") from None


def data_and_control(lab: ExportedLab, channel: grpc.Channel, file: Path) -> Iterator[Reply]:
    control, data = client.module("control_pb2"), client.module("data_pb2")
    control_stub = client.module("control_pb2_grpc").ControlStub(channel)
    data_stub = client.module("data_pb2_grpc").DataStub(channel)

    def status(**request: object) -> Json:
        return control_stub.GetStatus(control.StatusRequest(**request), timeout=2 * DEADLINE)

    status(wait_seconds=DEADLINE)
    yield "Data.Publish", fields(client.publish(lab, "roof", file))
    eventually("the rows to be learnt", lambda: status().learners[0].samples == PUBLISHED_ROWS)
    yield "Control.GetStatus", fields(status(detail=True))

    def posterior(**request: object) -> Json:
        return data_stub.GetPosterior(data.PosteriorRequest(**request), timeout=DEADLINE)

    def predict(**request: object) -> Json:
        return data_stub.Predict(data.PredictRequest(**request), timeout=DEADLINE)

    yield "Data.GetPosterior", fields(posterior(type="dust", covariance=True))
    yield "Data.GetPosterior of no learner", refusal(lambda: posterior(type="ozone"))
    yield "Data.Predict", fields(predict(rows=client.rows(file)))
    yield "Data.Predict at a level", fields(predict(type="dust", rows=client.rows(file), level=0.5))
    yield "Data.Predict of a short row", refusal(lambda: predict(rows=[data.Row(features=[1])]))

    def reload() -> Json:
        return control_stub.Reload(control.ReloadRequest(), timeout=DEADLINE)

    config = Path(lab.config("roof"))
    text = config.read_text()
    config.write_text("version = ")
    yield "Control.Reload of a bad file", refusal(reload)
    config.write_text(text.replace("capacity = 50.0", "capacity = 40.0"))
    yield "Control.Reload", fields(reload())
    yield "Control.Reload takes effect", status(wait_seconds=DEADLINE).links[0].capacity


def standard_services(channel: grpc.Channel) -> Iterator[Reply]:
    check: Callable[..., bytes] = channel.unary_unary("/grpc.health.v1.Health/Check")
    eventually("health to be SERVING", lambda: check(b"", timeout=DEADLINE) == HEALTH_SERVING)
    for version in ("v1", "v1alpha"):
        method = f"/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo"
        reflect: Callable[..., Iterator[bytes]] = channel.stream_stream(method)
        listing = b"".join(reflect(iter([LIST_SERVICES]), timeout=DEADLINE))
        services = ("dedn.v1.Control", "dedn.v1.Data", "dedn.v1.Peer")
        yield f"reflection {version}", [name for name in services if name.encode() in listing]


def peer(channel: grpc.Channel) -> Iterator[Reply]:
    messages = client.module("peer_pb2")
    stub = client.module("peer_pb2_grpc").PeerStub(channel)

    # The session lasts until `None` ends its frames.
    outgoing: queue.SimpleQueue[Json] = queue.SimpleQueue()
    outgoing.put(messages.Frame(hello=HELLO))
    try:
        incoming = stub.Plan(iter(outgoing.get, None), timeout=DEADLINE)
        yield "Peer.Plan", fields(next(incoming))
        ready = any(m.HasField("ready") for frame in incoming for m in frame.messages)
        require(ready, "the daemon never said `ready`")
        shipments = iter([messages.Shipment(hello=HELLO)])
        yield "Peer.Carry", fields(stub.Carry(shipments, timeout=DEADLINE))
    finally:
        outgoing.put(None)

    stranger = iter([messages.Frame(hello={**HELLO, "name": "stranger"})])
    yield "Peer.Plan of a stranger", refusal(lambda: next(stub.Plan(stranger, timeout=DEADLINE)))


def fields(message: Message) -> Json:
    return MessageToDict(
        message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )


def refusal(call: Callable[[], object]) -> str:
    """The status code of a call that should fail."""
    try:
        call()
    except grpc.RpcError as error:
        return error.code().name
    return "OK"
