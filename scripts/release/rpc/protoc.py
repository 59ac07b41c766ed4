"""The protobuf compiler that comes with grpcio-tools."""

import subprocess
import sys
from pathlib import Path

from ..check import require


def compile_protos(tree: Path, *options: str) -> None:
    """Compiles all of a source tree's `.proto` files."""
    root = tree / "proto"
    files = sorted(str(path.relative_to(root)) for path in root.rglob("*.proto"))
    done = subprocess.run(
        [sys.executable, "-m", "grpc_tools.protoc", "--proto_path=.", *options, *files],
        cwd=root,
        capture_output=True,
        text=True,
    )
    require(done.returncode == 0, f"protoc failed in {root}:\n{done.stderr}")
