"""The verdict on each slot, and their summary in constant memory."""

import collections
import dataclasses
import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mcnoma import Allocation, InvalidInputError, Options, Problem, Termination
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.wire import decode, trace
from mcnoma_client.audit.sources import Entry
from mcnoma_client.files.requests import from_json, load_json
from mcnoma_client.loadtest.distribution import Distribution
from mcnoma_client.rpc.backend import Backend

_CHUNK_SLOTS, _CHUNK_BYTES = 32, 2**20
_LOSS_STEP = 1e-12
_MOST_FAULTS_LISTED = 10
_UNMET = "min_rate", "retransmissions has a block that is left out"
# From the least bad. A slot is excused if it misses only what is proved impossible.
_EXCUSED, _FEASIBLE, _AVOIDABLE = range(3)


class Verdict(NamedTuple):
    source: str
    cell_id: str
    slot: int
    feasible: bool
    weighted_sum_rate: float
    upper_bound: float
    relative_loss: float
    optimum_gap: float
    optimum_termination: str
    violations: str
    optimum_method: str
    least_relative_loss: float


class Fault(NamedTuple):
    """An entry that could not be audited."""

    source: str
    cause: str
    torn_tail: bool = False


class Judged(NamedTuple):
    outcomes: list[Verdict | Fault]
    bytes_read: int  # of all the files, by the last of them


class _Logged(NamedTuple):
    problem: Problem
    allocation: Allocation
    options: Options
    cell_id: str = ""
    slot: int = 0


def chunks(entries: Iterable[Entry]) -> Iterator[list[Entry]]:
    """Groups that are worth sending to a worker."""
    chunk: list[Entry] = []
    for entry in entries:
        chunk.append(entry)
        if len(chunk) == _CHUNK_SLOTS or entry.bytes_read - chunk[0].bytes_read > _CHUNK_BYTES:
            yield chunk
            chunk = []
    if chunk:
        yield chunk


def judge(backend: Backend, overrides: dict[str, Any], chunk: list[Entry]) -> Judged:
    return Judged([_judge_one(backend, overrides, entry) for entry in chunk], chunk[-1].bytes_read)


def _judge_one(backend: Backend, overrides: dict[str, Any], entry: Entry) -> Verdict | Fault:
    content = entry.content
    if isinstance(content, trace.Damage):
        cause = "the file ends inside a record" if content.torn_tail else "a damaged record"
        return Fault(entry.source, f"{cause}, at byte {content.offset}", content.torn_tail)
    try:
        problem, allocation, options, cell_id, slot = _decode_entry(content)
        audit = backend.audit(problem, allocation, dataclasses.replace(options, **overrides))
    except InvalidInputError as error:
        return Fault(entry.source, str(error))
    optimum = audit.optimum
    return Verdict(
        entry.source,
        cell_id,
        slot,
        audit.feasible,
        audit.weighted_sum_rate,
        optimum.upper_bound,
        audit.relative_loss,
        optimum.relative_gap,
        optimum.termination.name,
        "; ".join(audit.violations),
        optimum.method.name.lower(),
        audit.least_relative_loss,
    )


def _decode_entry(content: trace.Record | str) -> _Logged:
    if isinstance(content, str):
        message = from_json(load_json(content), pb.AuditRequest())
        return _Logged(*decode.audit_request(message.SerializeToString()))
    problem, _, cell_id, slot = decode.request(content.request, was_answered=True)
    return _Logged(problem, decode.response(content.response).allocation, Options(), cell_id, slot)


@dataclass
class Losses:
    count: int = 0
    total: float = 0.0
    worst: float = 0.0
    _spread: Distribution = field(default_factory=lambda: Distribution(_LOSS_STEP))

    def add(self, loss: float) -> None:
        self.count, self.total, self.worst = (
            self.count + 1,
            self.total + loss,
            max(self.worst, loss),
        )
        self._spread.record(loss)

    def report(self) -> dict[str, float]:
        if not self.count:
            return {}
        percentiles = {f"p{p}": min(self._spread.percentile(p), self.worst) for p in (50, 90, 99)}
        return {"mean": self.total / self.count, **percentiles, "max": self.worst}


@dataclass
class Summary:
    """The losses are over feasible slots: an infeasible one's loss means little."""

    worst_count: int
    slots: int = 0
    infeasible: int = 0
    avoidably_infeasible: int = 0
    unproved: int = 0
    unreadable: int = 0
    torn_files: int = 0
    most: Losses = field(default_factory=Losses)
    least: Losses = field(default_factory=Losses)
    faults: list[Fault] = field(default_factory=list)
    methods: collections.Counter[str] = field(default_factory=collections.Counter)
    _worst: list[tuple[int, float, int, Verdict]] = field(default_factory=list)

    def add(self, outcome: Verdict | Fault) -> None:
        if isinstance(outcome, Fault):
            self.torn_files += outcome.torn_tail
            self.unreadable += not outcome.torn_tail
            if len(self.faults) < _MOST_FAULTS_LISTED:
                self.faults.append(outcome)
            return
        self.slots += 1
        self.methods[outcome.optimum_method] += 1
        self.unproved += outcome.optimum_termination in ("FEASIBLE", "FLOORS_UNMET")
        if outcome.feasible:
            self.most.add(outcome.relative_loss)
            self.least.add(outcome.least_relative_loss)
            blame = _FEASIBLE
        else:
            self.infeasible += 1
            only_floors = all(each.startswith(_UNMET) for each in outcome.violations.split("; "))
            impossible = outcome.optimum_termination == Termination.INFEASIBLE.name
            blame = _EXCUSED if only_floors and impossible else _AVOIDABLE
            self.avoidably_infeasible += blame == _AVOIDABLE
        heapq.heappush(self._worst, (blame, outcome.relative_loss, -self.slots, outcome))
        if len(self._worst) > self.worst_count:
            heapq.heappop(self._worst)

    def report(self) -> dict[str, Any]:
        return {
            "slots": self.slots,
            "infeasible": self.infeasible,
            "unproved": self.unproved,
            "optimum_methods": dict(self.methods),
            "unreadable": self.unreadable,
            "torn_files": self.torn_files,
            "relative_loss": self.most.report(),
            "least_relative_loss": self.least.report(),
            "worst": [entry[-1]._asdict() for entry in sorted(self._worst, reverse=True)],
            "faults": [{"source": fault.source, "cause": fault.cause} for fault in self.faults],
        }
