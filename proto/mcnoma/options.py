"""How to solve: the method and its stopping rules."""

import enum
from dataclasses import dataclass, replace

from mcnoma.errors import InvalidInputError
from mcnoma.validate import number, whole_number

DEFAULT_TOLERANCE = 1e-6


class Method(enum.IntEnum):
    """The algorithms, numbered as in the schema.

    Example:
        >>> Options("oma").method is Method.OMA
        True
    """

    SCA = 1
    MONOTONIC = 2
    PENALTY_SCA = 3
    POLYBLOCK = 4
    DYNAMIC_PROGRAMMING = 5
    RANDOM_PAIRING = 6
    OMA = 7
    MILP = 8


ONLINE_METHODS = frozenset({Method.SCA, Method.RANDOM_PAIRING, Method.OMA})
ONLINE_TIME_LIMIT_US = 2_000_000
OFFLINE_TIME_LIMIT_US = 10_000_000


def parse_method(value: Method | str | int) -> Method:
    """A method from its number, or its name in any case, such as ``"penalty-sca"``."""
    try:
        if isinstance(value, str):
            return Method[value.upper().replace("-", "_").removeprefix("METHOD_")]
        return Method(value)
    except (KeyError, ValueError):
        names = ", ".join(method.name.lower() for method in Method)
        raise InvalidInputError(
            f"options.method: expected one of {names}, got {value!r:.40}"
        ) from None


@dataclass(frozen=True, slots=True, init=False)
class Options:
    """How to solve a slot.

    Args:
        method: A ``Method`` or its name. None means SCA to allocate, and an exact one to audit.
        relative_gap_tolerance: Stop once the proved gap is at most this.
        time_limit_us: Solver time. 0 means 2 s for an online method and 10 s for an offline one.
        max_iterations: Most steps of the method. 0 means its own choice. With an MCS table that is
            a few, and a larger number here makes the online search go on.
        seed: Seeds random pairing.

    Example:
        >>> problem = Problem([[10], [1]], noise_power_w=1, power_budget_w=4, weights=[1, 2])
        >>> allocate(problem, Options("oma", time_limit_us=500_000)).allocation.users.tolist()
        [[0], [-1]]
    """

    method: Method | None
    relative_gap_tolerance: float
    time_limit_us: int
    max_iterations: int
    seed: int

    def __init__(
        self,
        method: Method | str | int | None = None,
        *,
        relative_gap_tolerance: float = DEFAULT_TOLERANCE,
        time_limit_us: int = 0,
        max_iterations: int = 0,
        seed: int = 0,
    ) -> None:
        tolerance = number("options.relative_gap_tolerance", relative_gap_tolerance)
        if not 0 <= tolerance <= 1:
            raise InvalidInputError(
                f"options.relative_gap_tolerance: expected 0 to 1, got {tolerance:g}. "
                "It is a fraction: 1% is 0.01."
            )
        put = object.__setattr__
        put(self, "method", None if method is None else parse_method(method))
        put(self, "relative_gap_tolerance", tolerance)
        for name, value, bits in (
            ("time_limit_us", time_limit_us, 64),
            ("max_iterations", max_iterations, 32),
            ("seed", seed, 64),
        ):
            put(self, name, whole_number(f"options.{name}", value, 0, 2**bits - 1))


DEFAULT_OPTIONS = Options()


def time_limit_s(options: Options, method: Method) -> float:
    """The solver time that ``method`` gets under ``options``."""
    default_us = ONLINE_TIME_LIMIT_US if method in ONLINE_METHODS else OFFLINE_TIME_LIMIT_US
    return 1e-6 * (options.time_limit_us or default_us)


def audit_options(options: Options | None, default: Method = Method.MONOTONIC) -> Options:
    """``options``, with ``default`` as the method unless they name one."""
    options = options or DEFAULT_OPTIONS
    return options if options.method else replace(options, method=default)
