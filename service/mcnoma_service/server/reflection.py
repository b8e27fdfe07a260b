"""Server reflection, in both versions. They differ only in name, and grpcio ships the older."""

from collections.abc import AsyncIterator, Iterable
from typing import Any

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool
from grpc_reflection.v1alpha import reflection, reflection_pb2

_OLD, _NEW = "grpc.reflection.v1alpha", "grpc.reflection.v1"


def _describe_new_version() -> None:
    schema = descriptor_pb2.FileDescriptorProto.FromString(reflection_pb2.DESCRIPTOR.serialized_pb)
    schema.name, schema.package = "grpc/reflection/v1/reflection.proto", _NEW
    schema.ClearField("options")
    for field in (field for message in schema.message_type for field in message.field):
        if field.type_name:
            field.type_name = field.type_name.replace(_OLD, _NEW)
    for method in schema.service[0].method:
        method.input_type = method.input_type.replace(_OLD, _NEW)
        method.output_type = method.output_type.replace(_OLD, _NEW)
    descriptor_pool.Default().Add(schema)


class Reflection:
    def __init__(self, described: Iterable[str]) -> None:
        _describe_new_version()
        self.calls_seen = 0
        self._own = [f"{package}.ServerReflection" for package in (_NEW, _OLD)]
        self._servicer: Any = reflection.aio.ReflectionServicer([*described, *self._own])

    def services(self) -> dict[str, dict[str, Any]]:
        """Each version's handlers, by the name of its service."""
        handler = grpc.stream_stream_rpc_method_handler(
            self._answer,
            reflection_pb2.ServerReflectionRequest.FromString,
            reflection_pb2.ServerReflectionResponse.SerializeToString,
        )
        return {name: {"ServerReflectionInfo": handler} for name in self._own}

    async def _answer(self, requests: Any, context: Any) -> AsyncIterator[Any]:
        self.calls_seen += 1
        async for response in self._servicer.ServerReflectionInfo(requests, context):
            yield response
