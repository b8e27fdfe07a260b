"""What comes back: allocations, results and audit verdicts."""

import enum
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcnoma.arrays import Bools, Complexes, Floats, Ints
from mcnoma.errors import InvalidInputError
from mcnoma.options import Method
from mcnoma.validate import MAX_AUDITED_LAYERS, numbers

# A floor counts as met, and a power limit as kept, within this share of itself.
FEASIBILITY_TOLERANCE = 1e-6


class Termination(enum.IntEnum):
    """What is known about an answer."""

    OPTIMAL = 1  # the gap is proved to be within the tolerance
    FEASIBLE = 2
    INFEASIBLE = 3  # the floors or retransmissions are proved impossible
    FLOORS_UNMET = 4  # they were neither met nor disproved


class Limit(enum.IntEnum):
    """What cut the search short."""

    UNSPECIFIED = 0  # nothing did
    TIME = 1
    ITERATIONS = 2


def restore_slots(instance: object, state: Any, **added: object) -> None:
    """Unpickle a class with slots, filling in those that an older pickle lacks."""
    _, slots = state
    for name, value in (added | slots).items():
        setattr(instance, name, value)


@dataclass(slots=True, eq=False)
class Allocation:
    """Who is on each subcarrier. The first three arrays are layers x subcarriers.

    In a result, layer 0 holds each subcarrier's strongest user and empty places come last. With
    antennas they are layers x subcarriers x beams.

    Attributes:
        users: User indices; -1 marks an empty place.
        power_w: Transmit powers; 0 in an empty place.
        sinr: Linear SINRs after cancellation. Not needed to check or audit an allocation.
        user_mcs: With an MCS table, K indices into it; -1 for a user who is not scheduled. If it
            is left out of a check or audit, each user is credited the best MCS it can decode.
        precoders: With antennas, subcarriers x beams x antennas. A beam has unit norm, or is 0 if
            it is unused. A user with the channel h receives ``h @ beam``, with no conjugate.
    """

    users: Ints
    power_w: Floats
    sinr: Floats | None = None
    user_mcs: Ints | None = None
    precoders: Complexes | None = None

    def __setstate__(self, state: Any) -> None:
        restore_slots(self, state, user_mcs=None, precoders=None)


@dataclass(slots=True, eq=False)
class Result:
    """One slot's schedule and its proof. The fields are those of ``AllocateResponse``."""

    cell_id: str
    slot: int
    method: Method
    allocation: Allocation
    user_rate: Floats
    weighted_sum_rate: float
    upper_bound: float
    relative_gap: float
    termination: Termination
    limit: Limit
    iterations: int
    solve_seconds: float
    warnings: tuple[str, ...]
    rate_shortfall: Floats | None


@dataclass(slots=True, eq=False)
class AuditResult:
    """The verdict on an allocation. The fields are those of ``AuditResponse``."""

    feasible: bool
    violations: tuple[str, ...]
    weighted_sum_rate: float
    relative_loss: float
    optimum: Result


def as_arrays(allocation: Allocation, num_subcarriers: int, num_antennas: int = 0) -> Allocation:
    """A caller's allocation as layers x subcarriers [x beams] arrays. Only their form is judged."""
    precoders = _precoders(allocation.precoders, num_subcarriers, num_antennas)
    places = (num_subcarriers,) if precoders is None else precoders.shape[:2]
    users, power_w = (
        np.array(numbers(f"allocation.{name}", getattr(allocation, name)), ndmin=1 + len(places))
        for name in ("users", "power_w")
    )
    for name, array in (("users", users), ("power_w", power_w)):
        if array.shape[1:] != places or array.shape != users.shape:
            hint = " Is it transposed?" if len(array) == num_subcarriers else ""
            beams = "" if precoders is None else f" x {places[-1]} beams"
            raise InvalidInputError(
                f"allocation.{name}: expected layers x {num_subcarriers} subcarriers{beams}, alike "
                f"for users and power_w, got shape {array.shape}.{hint}"
            )
    check_layer_count(len(users))
    if precoders is not None:
        _check_norms(precoders, (power_w != 0).any(axis=0))
    mcs = numbers("allocation.user_mcs", () if allocation.user_mcs is None else allocation.user_mcs)
    return Allocation(
        _indices("users", users),
        power_w.astype(np.float64),
        user_mcs=_indices("user_mcs", mcs.ravel()) if mcs.size else None,
        precoders=precoders,
    )


def _precoders(given: Any, subcarriers: int, antennas: int) -> Complexes | None:
    if not antennas:
        if given is not None:
            raise InvalidInputError("allocation.precoders: needs num_antennas in the problem.")
        return None
    array = numbers("allocation.precoders", () if given is None else given, "fiubc")
    if array.ndim != 3 or array.shape[::2] != (subcarriers, antennas) or not array.size:
        got = "none" if given is None else f"shape {array.shape}"
        raise InvalidInputError(
            f"allocation.precoders: expected {subcarriers} subcarriers x beams x {antennas} "
            f"antennas, got {got}. Antennas are the last axis."
        )
    check_beam_count(array.shape[1])
    return array.astype(np.complex128, order="C")


def check_beam_count(beams: int) -> None:
    if not 1 <= beams <= MAX_AUDITED_LAYERS:
        raise InvalidInputError(
            f"allocation.num_beams: expected 1 to {MAX_AUDITED_LAYERS} with antennas, got {beams}."
        )


def _check_norms(precoders: Complexes, has_power: Bools) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        norm = np.linalg.norm(precoders, axis=2)
    is_legal = (abs(norm - 1) <= FEASIBILITY_TOLERANCE) | ((norm == 0) & ~has_power)
    if not is_legal.all():
        i, beam = np.argwhere(~is_legal)[0]
        raise InvalidInputError(
            f"allocation.precoders: expected beams of unit norm, or 0 if unused, got a norm of "
            f"{norm[i, beam]:.7g} at subcarrier {i}, beam {beam}. If the power is in the "
            "precoder, divide by its norm and put its square in power_w."
        )


def _indices(name: str, values: Floats) -> Ints:
    if not np.all((np.abs(values) < 2**31) & (values == np.floor(values))):
        raise InvalidInputError(f"allocation.{name}: expected whole 32-bit numbers; -1 is none.")
    return values.astype(np.int32)


def check_layer_count(layers: int) -> None:
    if not 1 <= layers <= MAX_AUDITED_LAYERS:
        got = "more" if layers else "none"
        raise InvalidInputError(
            f"allocation.layers: expected 1 to {MAX_AUDITED_LAYERS} layers, got {got}. A layer is "
            "one place on every subcarrier."
        )
