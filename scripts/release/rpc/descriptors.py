"""No released field, enum value or method is removed, renamed, renumbered or retyped."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from google.protobuf.descriptor_pb2 import (
    DescriptorProto,
    EnumDescriptorProto,
    FieldDescriptorProto,
    FileDescriptorSet,
    ServiceDescriptorProto,
)

from ..build import ROOT
from ..check import require_none
from ..releases import Release
from .protoc import compile_protos

# A name, and all about it that a client depends on.
Definition = tuple[str, str]


def are_kept(release: Release) -> None:
    old, new = dict(definitions(release.source)), dict(definitions(ROOT))
    require_none(
        f"{name} was `{definition}`, and is `{new.get(name, 'gone')}`"
        for name, definition in old.items()
        if new.get(name) != definition
    )


def descriptor_set(tree: Path) -> FileDescriptorSet:
    with tempfile.NamedTemporaryFile() as file:
        compile_protos(tree, "--include_imports", f"--descriptor_set_out={file.name}")
        return FileDescriptorSet.FromString(Path(file.name).read_bytes())


def definitions(tree: Path) -> Iterator[Definition]:
    for file in descriptor_set(tree).file:
        # Generated clients import each message from the module of its file.
        for message in file.message_type:
            yield f"{file.package}.{message.name}", f"a message of {file.name}"
            yield from of_message(file.package, message)
        for enum in file.enum_type:
            yield from of_enum(file.package, enum)
        for service in file.service:
            yield from of_service(file.package, service)


def of_message(scope: str, message: DescriptorProto) -> Iterator[Definition]:
    scope = f"{scope}.{message.name}"
    for field in message.field:
        label = FieldDescriptorProto.Label.Name(field.label).removeprefix("LABEL_").lower()
        scalar = FieldDescriptorProto.Type.Name(field.type).removeprefix("TYPE_").lower()
        definition = f"{label} {field.type_name or scalar} = {field.number}"
        if field.HasField("oneof_index"):
            definition += f" in oneof {message.oneof_decl[field.oneof_index].name}"
        yield f"{scope}.{field.name}", definition
    for nested in message.nested_type:
        yield from of_message(scope, nested)
    for enum in message.enum_type:
        yield from of_enum(scope, enum)


def of_enum(scope: str, enum: EnumDescriptorProto) -> Iterator[Definition]:
    for value in enum.value:
        yield f"{scope}.{enum.name}.{value.name}", str(value.number)


def of_service(scope: str, service: ServiceDescriptorProto) -> Iterator[Definition]:
    for method in service.method:
        request = "stream " * method.client_streaming + method.input_type
        reply = "stream " * method.server_streaming + method.output_type
        yield f"{scope}.{service.name}.{method.name}", f"({request}) returns ({reply})"
