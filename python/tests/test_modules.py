"""The generated modules in `dedn.v1`."""

import importlib
import subprocess
import sys
from pathlib import Path

from google.protobuf.descriptor_pb2 import FileDescriptorSet

PROTO = Path(__file__).parents[2] / "proto"
FILES = sorted(path.relative_to(PROTO) for path in PROTO.glob("dedn/v1/*.proto"))


def protoc(*options):
    command = [sys.executable, "-m", "grpc_tools.protoc", f"-I{PROTO}", *options, *FILES]
    subprocess.run(command, check=True)


def without_json_names(file):
    """A descriptor set spells them out, and a module does not."""
    messages = list(file.message_type)
    for message in messages:
        messages.extend(message.nested_type)
        for field in message.field:
            field.ClearField("json_name")
    return file


def test_they_are_those_of_the_proto_files(tmp_path):
    protoc(f"--descriptor_set_out={tmp_path}/set")
    files = FileDescriptorSet.FromString((tmp_path / "set").read_bytes()).file
    assert len(files) == len(FILES) > 0
    for file in files:
        module = importlib.import_module(f"dedn.v1.{Path(file.name).stem}_pb2")
        shipped = type(file).FromString(module.DESCRIPTOR.serialized_pb)
        assert shipped == without_json_names(file), "run scripts/generate-python"


def test_a_script_beside_its_own_modules_still_runs(tmp_path):
    protoc(f"--python_out={tmp_path}", f"--grpc_python_out={tmp_path}")
    imports = [f"import dedn.v1.{file.stem}_pb2_grpc" for file in FILES]
    script = tmp_path / "script.py"
    script.write_text("\n".join([*imports, "print(dedn.v1.data_pb2.Row(tag='a'))"]))
    assert "tag" in subprocess.check_output([sys.executable, script], text=True)
