"""Calls to a lab's daemons that outlast their restarts."""

import json
import shutil
import subprocess
import sysconfig
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import grpc

from ._errors import DednError
from .v1.models_pb2 import RowLayout, RowLayoutRequest
from .v1.models_pb2_grpc import ModelsStub

Reply = TypeVar("Reply")

# In seconds. The work on one batch grows with the square of the number of terms.
CALL_TIMEOUT = 60.0
RETRY_INTERVAL = 0.2

# The statuses that a broken connection gives, as opposed to a daemon's refusal.
INTERRUPTIONS = {
    grpc.StatusCode.CANCELLED,
    grpc.StatusCode.DEADLINE_EXCEEDED,
    grpc.StatusCode.INTERNAL,
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.UNKNOWN,
}

CHANNEL_OPTIONS: list[tuple[str, int | str]] = [
    ("grpc.enable_http_proxy", 0),
    ("grpc.max_receive_message_length", -1),
    # A follower would otherwise wait for ever on a machine that has lost its power.
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.http2.max_pings_without_data", 0),
    # Otherwise a new channel inherits an old one's wait before it connects again.
    ("grpc.use_local_subchannel_pool", 1),
]


class Away(DednError):
    """The daemon, or its whole lab, does not answer now."""


class Connection(NamedTuple):
    channel: grpc.Channel
    layout: RowLayout


def program() -> str:
    """The `dedn` that was installed with this package, or else the one on the PATH."""
    found = shutil.which("dedn", path=sysconfig.get_path("scripts")) or shutil.which("dedn")
    if found is None:
        raise DednError("the dedn program is neither in this environment nor on the PATH")
    return found


class Daemons:
    """Those of one lab. Their addresses change when the lab comes up again."""

    def __init__(self, lab: str, patience: float) -> None:
        self._lab = lab
        self._patience = patience
        self._addresses = self._look_up()

    def call(self, node: str, call: Callable[[Connection], Reply]) -> Reply:
        """The result of `call`, which is repeated if it is interrupted."""
        return next(self.stream(node, lambda connection: iter([call(connection)])))

    def stream(self, node: str, call: Callable[[Connection], Iterator[Reply]]) -> Iterator[Reply]:
        """All that `call` yields. After an interruption it is called again, and must resume."""
        deadline = None
        while True:
            try:
                if deadline is not None:
                    self._addresses = self._look_up()
                with self._connect(node) as connection:
                    for reply in call(connection):
                        deadline = None
                        yield reply
                    return
            except Away as away:
                deadline = deadline or time.monotonic() + self._patience
                if time.monotonic() >= deadline:
                    cause = f"{node} has been away for {self._patience:g} s: {away}"
                    raise DednError(cause) from None
                time.sleep(RETRY_INTERVAL)

    def _look_up(self) -> Any:
        command = [program(), "addresses", "--", self._lab]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode != 0:
            raise Away(done.stderr.strip().removeprefix("error: "))
        return json.loads(done.stdout)

    @contextmanager
    def _connect(self, node: str) -> Iterator[Connection]:
        with self._channel(node) as channel:
            try:
                layout = ModelsStub(channel).GetRowLayout(RowLayoutRequest(), timeout=CALL_TIMEOUT)
                if layout.node != node:
                    raise Away(f"{layout.node} answers at its address")
                yield Connection(channel, layout)
            except grpc.RpcError as error:
                if error.code() in INTERRUPTIONS:
                    raise Away(error.details()) from None
                if error.code() == grpc.StatusCode.UNIMPLEMENTED:
                    raise DednError(f"{node} runs an older dedn than this client needs") from None
                raise DednError(f"{node}: {error.details()}") from None

    def _channel(self, node: str) -> grpc.Channel:
        nodes, tls = self._addresses["nodes"], self._addresses["tls"]
        if node not in nodes:
            raise DednError(f"{self._lab} has no node {node!r}; it has {', '.join(nodes)}")
        address = nodes[node]["address"]
        if address is None:
            raise Away("it is not running, or cannot be called")
        if tls is None:
            return grpc.insecure_channel(address, CHANNEL_OPTIONS)
        credentials = grpc.ssl_channel_credentials(
            *(Path(tls[part]).read_bytes() for part in ("authority", "key", "certificate"))
        )
        name = ("grpc.ssl_target_name_override", nodes[node]["server_name"])
        return grpc.secure_channel(address, credentials, [*CHANNEL_OPTIONS, name])
