"""Every released method, called on a released daemon and on a new one."""

import queue
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import grpc
from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message

from ..build import Program, current
from ..check import DEADLINE, Broken, Json, eventually, require, require_none
from ..compare import SAME_VALUES
from ..exported import ExportedLab
from ..releases import SECOND, Release
from ..sandbox import PUBLISHED_ROWS, Sandbox
from .client import Client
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


def answer_as_released(release: Release) -> None:
    old, new = replies(release, release.program), replies(release, current())
    require_none(
        f"this check does not call {service.name}.{method.name}"
        for file in descriptor_set(release.source).file
        for service in file.service
        for method in service.method
        if f"{service.name}.{method.name}" not in old
    )
    # A log's identity is drawn at random.
    SAME_VALUES.except_for("pid", "incarnation", "history", "log").require(old, new, "")


def replies(release: Release, program: Program) -> dict[str, Json]:
    with Sandbox(release) as sandbox:
        lab = ExportedLab(sandbox, "served.toml", "--insecure", grace=0)
        lab.start({"roof": program})
        with Client(lab, "roof") as client:
            rows = client.rows(sandbox.path / "published.csv")
            try:
                found = dict(data_and_control(lab, client, rows))
                if release >= SECOND:
                    found.update([*models(client, rows), *samples(client), *repeats(client, rows)])
                return {**found, **dict(standard_services(client)), **dict(peer(client))}
            except grpc.RpcError as error:
                lab.daemons["roof"].require_running()
                raise Broken(f"{program.name} answered {error.code()}: {error.details()}") from None


def data_and_control(lab: ExportedLab, client: Client, rows: list[Json]) -> Iterator[Reply]:
    status = partial(client.call, "Control.GetStatus")
    status(wait_seconds=DEADLINE)
    yield "Data.Publish", fields(client.call("Data.Publish", rows=rows))
    eventually("the rows to be learnt", lambda: status().learners[0].samples == PUBLISHED_ROWS)
    yield "Control.GetStatus", fields(status(detail=True))

    posterior = partial(client.call, "Data.GetPosterior")
    yield "Data.GetPosterior", fields(posterior(type="dust", covariance=True))
    yield "Data.GetPosterior of no learner", refusal(lambda: posterior(type="ozone"))

    predict = partial(client.call, "Data.Predict")
    yield "Data.Predict", fields(predict(rows=rows))
    yield "Data.Predict at a level", fields(predict(type="dust", rows=rows, level=0.5))
    yield "Data.Predict of a short row", refusal(lambda: predict(rows=[{"features": [1]}]))

    reload = partial(client.call, "Control.Reload")
    config = Path(lab.config("roof"))
    text = config.read_text()
    config.write_text("version = ")
    yield "Control.Reload of a bad file", refusal(reload)
    config.write_text(text.replace("capacity = 50.0", "capacity = 40.0"))
    yield "Control.Reload", fields(reload())
    yield "Control.Reload takes effect", status(wait_seconds=DEADLINE).links[0].capacity


def models(client: Client, rows: list[Json]) -> Iterator[Reply]:
    describe = partial(client.call, "Models.Describe")
    yield "Models.Describe", fields(describe())
    yield "Models.Describe of no learner", refusal(lambda: describe(type="ozone"))
    predict = partial(client.call, "Models.PredictAt", request={"rows": rows})
    yield "Models.PredictAt", fields(predict(source="roof"))
    yield "Models.PredictAt of a site never seen", fields(predict(source="mast"))
    yield "Models.GetCovariance", [fields(part) for part in client.call("Models.GetCovariance")]


def samples(client: Client) -> Iterator[Reply]:
    def subscribe(**request: object) -> Json:
        """The replies as one, since they may be cut anywhere."""
        whole = client.message("Samples")
        for reply in client.call("Data.Subscribe", stop_at_end=True, **request):
            whole.MergeFrom(reply)
        return whole

    client.kept_samples("dust", PUBLISHED_ROWS)
    kept = subscribe()
    yield "Data.Subscribe", fields(kept)
    yield "Data.Subscribe after an offset", fields(subscribe(type="dust", after=7, log=kept.log))
    yield "Data.Subscribe beyond the end", refusal(lambda: subscribe(after=PUBLISHED_ROWS + 1))
    yield "Data.Subscribe to another log", refusal(lambda: subscribe(after=1, log=kept.log ^ 1))


def repeats(client: Client, rows: list[Json]) -> Iterator[Reply]:
    publish = partial(client.call, "Data.Publish", rows=rows[:2], publisher=7, call=1)
    yield "Data.Publish to another source", refusal(lambda: publish(source="mast"))
    yield "Data.Publish twice", [fields(publish(source="roof")) for _ in range(2)]
    intake = client.call("Control.GetStatus").streams[0].intake
    yield "Data.Publish twice takes the rows once", intake.sent + intake.waiting


def standard_services(client: Client) -> Iterator[Reply]:
    channel = client.channel
    check: Callable[..., bytes] = channel.unary_unary("/grpc.health.v1.Health/Check")
    eventually("health to be SERVING", lambda: check(b"", timeout=DEADLINE) == HEALTH_SERVING)
    for version in ("v1", "v1alpha"):
        method = f"/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo"
        reflect: Callable[..., Iterator[bytes]] = channel.stream_stream(method)
        listing = b"".join(reflect(iter([LIST_SERVICES]), timeout=DEADLINE))
        services = ["dedn.v1.Control", "dedn.v1.Data", "dedn.v1.Models", "dedn.v1.Peer"]
        if client.release < SECOND:
            services.remove("dedn.v1.Models")
        yield f"reflection {version}", [name for name in services if name.encode() in listing]


def peer(client: Client) -> Iterator[Reply]:
    plan, carry = client.method("Peer.Plan"), client.method("Peer.Carry")

    # The session lasts until `None` ends its frames.
    outgoing: queue.SimpleQueue[Json] = queue.SimpleQueue()
    outgoing.put(client.message("Frame", hello=HELLO))
    try:
        incoming = plan(iter(outgoing.get, None))
        yield "Peer.Plan", fields(next(incoming))
        ready = any(m.HasField("ready") for frame in incoming for m in frame.messages)
        require(ready, "the daemon never said `ready`")
        shipments = iter([client.message("Shipment", hello=HELLO)])
        yield "Peer.Carry", fields(carry(shipments))
    finally:
        outgoing.put(None)

    stranger = iter([client.message("Frame", hello={**HELLO, "name": "stranger"})])
    yield "Peer.Plan of a stranger", refusal(lambda: next(plan(stranger)))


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
