"""What a load run measures, and objectives to judge it by."""

import collections
import math
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mcnoma import InvalidInputError, McnomaError, Problem, Result, check
from mcnoma_client.loadtest.latency import Latencies

NOT_SENT = "NOT_SENT"  # the generator's own backlog was full


@dataclass
class Tally:
    deadline_s: float
    check_every: int
    slots: int = 0
    late: int = 0
    checked: int = 0
    wrong: int = 0
    elapsed_s: float = 0.0
    errors: collections.Counter[str] = field(default_factory=collections.Counter)
    latencies: Latencies = field(default_factory=Latencies)
    lateness: Latencies = field(default_factory=Latencies)

    def add(self, problem: Problem, outcome: Result | McnomaError, latency_s: float) -> None:
        if isinstance(outcome, McnomaError):
            self.errors[outcome.code.name] += 1
            return
        if self.latencies.count % self.check_every == 0:
            self.checked += 1
            self.wrong += not _is_right(problem, outcome)
        self.latencies.record(latency_s)
        self.late += latency_s > self.deadline_s

    @property
    def misses(self) -> int:
        return self.late + self.errors.total()

    def report(self) -> dict[str, Any]:
        return {
            "slots": self.slots,
            "answered": self.latencies.count,
            "answered_per_s": self.latencies.count / self.elapsed_s,
            "deadline_ms": 1000 * self.deadline_s,
            "misses": self.misses,
            "errors": dict(self.errors),
            "checked": self.checked,
            "wrong": self.wrong,
            "latency_ms": self.latencies.summary_ms(),
            "generator_lateness_ms": self.lateness.summary_ms(),
        }


def _is_right(problem: Problem, result: Result) -> bool:
    try:
        report = check(problem, result.allocation)
    except InvalidInputError:
        return False
    value = report.weighted_sum_rate
    agrees = math.isclose(value, result.weighted_sum_rate, rel_tol=1e-9)
    return report.feasible and agrees and value <= result.upper_bound * (1 + 1e-9)


class Objective(NamedTuple):
    """A limit on a latency percentile in ms, or on the share of misses or errors."""

    text: str
    measure: str
    limit: float

    def measured(self, tally: Tally) -> float:
        if self.measure in ("misses", "errors"):
            return (
                tally.misses if self.measure == "misses" else tally.errors.total()
            ) / tally.slots
        # A slot with no answer counts as infinitely slow, or refusals would improve the figure.
        percent = float(self.measure[1:]) * tally.slots / max(tally.latencies.count, 1e-9)
        return tally.latencies.percentile_ms(percent) if percent <= 100 else math.inf


def parse_objective(text: str) -> Objective:
    number = r"(\d+\.?\d*|\.\d+)"
    compact = re.sub(r"<=|[<:]", "=", text.lower().replace(" ", ""))
    if (found := re.fullmatch(rf"p{number}={number}(us|ms|s)", compact)) and 0 < float(
        found[1]
    ) <= 100:
        return Objective(
            text, f"p{found[1]}", float(found[2]) * {"us": 1e-3, "ms": 1, "s": 1e3}[found[3]]
        )
    if (found := re.fullmatch(rf"(misses|errors)={number}(%?)", compact)) and (
        found[3] or not float(found[2])
    ):
        return Objective(text, found[1], float(found[2]) / 100)
    raise InvalidInputError(
        f"--slo: expected a form such as p99=2ms, misses=1% or errors=0, got {text!r}."
    )
