"""Where a command's slots are solved: on a server, or in this process."""

import functools
from dataclasses import dataclass, field
from typing import Any

from mcnoma import (
    Allocation,
    AuditResult,
    McnomaError,
    Method,
    Options,
    Problem,
    Result,
    UnavailableError,
)
from mcnoma_client.rpc.channel import Tls
from mcnoma_client.rpc.client import Client


@dataclass(frozen=True)
class Backend:
    """Picklable, so that worker processes can each make their own connection."""

    addresses: tuple[str, ...] = ()  # none means this process
    tls: Tls | None = None
    token: str | None = field(default=None, repr=False)

    def client_arguments(self) -> dict[str, Any]:
        return {"address": self.addresses, "tls": self.tls, "token": self.token}

    def allocate(
        self, problem: Problem, options: Options, cell_id: str = "", slot: int = 0
    ) -> Result:
        if self.addresses:
            return _client(self).allocate(problem, options, cell_id=cell_id, slot=slot)
        import mcnoma_service

        return mcnoma_service.allocate(problem, options, cell_id=cell_id, slot=slot)

    def audit(self, problem: Problem, allocation: Allocation, options: Options) -> AuditResult:
        if self.addresses:
            return _client(self).audit(problem, allocation, options)
        import mcnoma_service

        return mcnoma_service.audit(problem, allocation, options)


@functools.cache
def _client(backend: Backend) -> Client:
    """A wrong address shows within seconds here, where an offline call would retry for a minute."""
    client = Client(**backend.client_arguments())
    try:
        client.is_serving()
    except McnomaError as error:
        if isinstance(error, UnavailableError):  # else a proxy may just not pass health checks on
            client.close()
            raise
    return client


class InProcess:
    """Solves in this process, for a caller with many slots: it compiles first, if it must."""

    def allocate(self, problem: Problem, options: Options | None = None) -> Result:
        from mcnoma_service import allocate, first_answers

        first_answers.compiled(Method.SCA, problem)
        return allocate(problem, options)
