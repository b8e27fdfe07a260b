"""The schema's messages as protobuf JSON."""

import json
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from google.protobuf import json_format
from google.protobuf.message import Message

from mcnoma import InvalidInputError, Result
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.wire import encode
from mcnoma_client.files.text import JSON_LOG_ADVICE, encoding_of, read_text

M = TypeVar("M", bound=Message)


class Requests(NamedTuple):
    messages: list[pb.AllocateRequest]
    many: bool  # the file holds a list, even of one


def is_json(path: Path) -> bool:
    if path.suffix.lower() == ".json":
        return True
    try:
        with path.open("rb") as file:
            start = file.read(256)
    except OSError:
        return False
    return start.decode(encoding_of(start), errors="replace").lstrip().startswith("{")


def load_json(text: str) -> Any:
    try:
        return json.loads(text, parse_constant=str)  # Python's Infinity is protobuf's "Infinity"
    except (ValueError, RecursionError) as error:
        raise InvalidInputError(f"not valid JSON: {error}.") from None


def from_json(document: Any, message: M) -> M:
    name = message.DESCRIPTOR.name
    if not isinstance(document, dict):
        raise InvalidInputError(f"expected an {name} object, got {type(document).__name__}.")
    try:
        return json_format.ParseDict(document, message)
    except (json_format.ParseError, OverflowError, TypeError) as error:
        raise InvalidInputError(f"not an {name}: {' '.join(str(error).split()):.400}") from None


def _check_not_a_log(text: str) -> None:
    """By its first object, since a log may have one on each line."""
    try:
        first = json.JSONDecoder().raw_decode(text.lstrip("[ \t\r\n"))[0]
    except (ValueError, RecursionError):
        return  # loading it says what is wrong
    if isinstance(first, dict) and first and not {"problem", "requests", "csi"} & set(first):
        raise InvalidInputError(
            f"is JSON, but not an AllocateRequest: it has {', '.join(map(repr, first)):.100}, and "
            f"no 'problem'. {JSON_LOG_ADVICE}"
        )


def read_requests(path: Path) -> Requests:
    """The requests of a file that holds one, a list, a batch or a bare problem."""
    try:
        _check_not_a_log(text := read_text(path))
        document = load_json(text)
        if isinstance(document, dict) and "requests" in document:
            document = document["requests"]
        many = isinstance(document, list)
        items = [
            {"problem": item} if isinstance(item, dict) and "csi" in item else item
            for item in (document if many else [document])
        ]
        if not items:
            raise InvalidInputError("holds no requests.")
        return Requests([from_json(item, pb.AllocateRequest()) for item in items], many)
    except OSError as error:
        raise InvalidInputError(f"{path}: cannot be read: {error.strerror}.") from None
    except InvalidInputError as error:
        raise InvalidInputError(f"{path}: {error}") from None


def response_json(result: Result) -> dict[str, Any]:
    return json_format.MessageToDict(
        pb.AllocateResponse.FromString(encode.response(result)),
        preserving_proto_field_name=True,
        always_print_fields_with_no_presence=True,
    )
