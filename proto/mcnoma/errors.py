"""Typed errors, and the one mapping between them and gRPC status codes."""

from grpc import StatusCode


class McnomaError(Exception):
    """Base of every error that mcnoma raises. ``code`` is its gRPC status.

    Example:
        >>> try:
        ...     Problem([[1]], noise_power_w=1)
        ... except McnomaError as error:
        ...     print(type(error).__name__, error.code.name)
        InvalidInputError INVALID_ARGUMENT
    """

    code: StatusCode = StatusCode.UNKNOWN


class InvalidInputError(McnomaError, ValueError):
    """The request is wrong; the message names the field."""

    code = StatusCode.INVALID_ARGUMENT


class SolverError(McnomaError):
    """A method failed on a valid problem."""

    code = StatusCode.INTERNAL


class DeadlineError(McnomaError, TimeoutError):
    """No answer came within the deadline."""

    code = StatusCode.DEADLINE_EXCEEDED


class OverloadedError(McnomaError):
    """The server is full, and refused the work without starting it."""

    code = StatusCode.RESOURCE_EXHAUSTED


class UnavailableError(McnomaError, ConnectionError):
    """No server could be reached."""

    code = StatusCode.UNAVAILABLE


class AccessError(McnomaError):
    """The bearer token is missing or wrong."""

    code = StatusCode.UNAUTHENTICATED


_TYPES = {kind.code: kind for kind in McnomaError.__subclasses__()}
STATUS_BY_NUMBER = {status.value[0]: status for status in StatusCode}


def error_for(code: StatusCode, message: str) -> McnomaError:
    """The typed error that stands for a gRPC status."""
    error = _TYPES.get(code, McnomaError)(message)
    error.code = code
    return error
