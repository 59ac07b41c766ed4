"""A lab that a release exported, moved to loopback and run by hand with any mix of programs."""

import re
import socket
from collections.abc import Mapping

from .build import Program
from .check import DEADLINE, Json
from .sandbox import Process, Sandbox

# The port of every node in a container.
CONTAINER_PORT = 7400


class ExportedLab:
    def __init__(self, sandbox: Sandbox, network: str, flags: str, grace: int = DEADLINE) -> None:
        self.sandbox = sandbox
        self.directory = sandbox.path / "exported"
        export = f"export {network} --format compose --image dedn --out exported"
        timers = f"--timeout {DEADLINE} --grace {grace}"
        sandbox.run(sandbox.release.program, f"{export} {timers} {flags}")
        self.daemons: dict[str, Process] = {}
        # Bound here and handed to the daemons, so that nothing can take a port in between.
        self.listeners = {
            node.name: socket.create_server(("127.0.0.1", 0))
            for node in sorted((self.directory / "nodes").iterdir())
        }
        self.addresses = {
            name: f"127.0.0.1:{listener.getsockname()[1]}"
            for name, listener in self.listeners.items()
        }
        for name in self.addresses:
            self.move_to_loopback(f"nodes/{name}/node.toml", name)
        self.move_to_loopback("observer/observer.toml", None)

    def move_to_loopback(self, file: str, node: str | None) -> None:
        path = self.directory / file
        text = path.read_text()
        if node is not None:
            text = text.replace('"0.0.0.0:', f'"{node}:').replace('"/var/lib/dedn"', '"state"')
        pattern = rf'"([\w-]+):{CONTAINER_PORT}"'
        path.write_text(re.sub(pattern, lambda found: f'"{self.addresses[found[1]]}"', text))

    def config(self, node: str) -> str:
        return str(self.directory / "nodes" / node / "node.toml")

    def start(self, programs: Mapping[str, Program], flags: str = "") -> None:
        for node, program in programs.items():
            with self.listeners.pop(node) as listener:
                line = f"node {self.config(node)} --inherit-listener {flags}"
                self.daemons[node] = self.sandbox.start(program, line, listener)

    def observe(self, program: Program) -> Json:
        """The result as it stands."""
        for daemon in self.daemons.values():
            daemon.require_running()
        return self.sandbox.json(program, "observe exported/observer/observer.toml --once")
