"""What comes back: allocations, results and audit verdicts."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcnoma.arrays import Bools, Complexes, Floats, Ints
from mcnoma.errors import InvalidInputError
from mcnoma.grants import Grant, from_grants, grants_of
from mcnoma.layers import from_power
from mcnoma.optional import library
from mcnoma.options import Method
from mcnoma.pickles import restore_slots
from mcnoma.problem import Problem
from mcnoma.validate import FEASIBILITY_TOLERANCE, MAX_AUDITED_LAYERS, numbers

SCHEMA_REVISION = 5


class Termination(enum.IntEnum):
    """What is known about an answer.

    Example:
        >>> allocate(Problem([[1]], noise_power_w=1, power_budget_w=1, min_rate=[2])).termination
        <Termination.INFEASIBLE: 3>
    """

    OPTIMAL = 1  #: The gap is proved to be within the tolerance.
    FEASIBLE = 2  #: Every constraint holds, and the gap is larger.
    INFEASIBLE = 3  #: The floors or retransmissions are proved impossible.
    FLOORS_UNMET = 4  #: They were neither met nor disproved.


class Limit(enum.IntEnum):
    """What cut the search short.

    Example:
        >>> allocate(Problem([[1]], noise_power_w=1, power_budget_w=1)).limit
        <Limit.UNSPECIFIED: 0>
    """

    UNSPECIFIED = 0  #: Nothing did.
    TIME = 1  #: ``Options.time_limit_us``, or its default.
    ITERATIONS = 2  #: ``Options.max_iterations``.


@dataclass(slots=True, eq=False)
class Allocation:
    """Who is on each subcarrier. The first three arrays are layers x subcarriers.

    In a result, layer 0 holds each subcarrier's strongest user and empty places come last. With a
    ``grant_format`` it holds the user who cancels its partner, whatever their gains. With antennas
    the arrays are layers x subcarriers x beams.

    Attributes:
        users: User indices; -1 marks an empty place.
        power_w: Transmit powers; 0 in an empty place.
        sinr: Linear SINRs after cancellation. Not needed to check or audit an allocation.
        user_mcs: With an MCS table, K indices into it; -1 for a user who is not scheduled. If it
            is left out of a check or audit, each user is credited the best MCS it can decode.
        precoders: With antennas, subcarriers x beams x antennas. A beam has unit norm, or is 0 if
            it is unused. A user with the channel h receives ``h @ beam``, with no conjugate.

    Example:
        >>> Allocation(users=[[0, 1]], power_w=[[4, 4]]).users  # one layer on two subcarriers
        [[0, 1]]
    """

    users: Ints
    power_w: Floats
    sinr: Floats | None = None
    user_mcs: Ints | None = None
    precoders: Complexes | None = None

    @classmethod
    def from_power(cls, problem: Problem, power_w: ArrayLike) -> "Allocation":
        """The allocation that sends these powers, with its layers in order and its SINRs.

        Of users with the same gain over noise, the one with less power cancels the other. With a
        ``grant_format`` that is so whatever their gains.

        With an MCS table, each user gets the highest MCS that it can decode, and one who can decode
        none is sent nothing. A retransmission is kept only if it has power on just its own
        subcarriers, and can be decoded there. No power is changed to fit the budget or the caps.

        Args:
            problem: The slot, which must have one antenna.
            power_w: Users x subcarriers, with 0 where a user is sent nothing.

        Example:
            >>> problem = Problem([[1], [10]], noise_power_w=1, power_budget_w=4)
            >>> sent = Allocation.from_power(problem, [[3.2], [0.8]])
            >>> sent.users.ravel().tolist(), sent.sinr.ravel().round(2).tolist()
            ([1, 0], [8.0, 1.78])
        """
        return cls(*from_power(problem, power_w))

    @classmethod
    def from_grants(cls, problem: Problem, grants: Iterable[Grant]) -> "Allocation":
        """The allocation that sends these grants, each at its share of the caps.

        It is ``check`` that says whether they keep to the problem's ``grant_format``.

        Example:
            >>> link = {"mcs_table": "nr-64qam", "subcarrier_power_cap_w": 1}
            >>> problem = Problem([[9, 9, 1]], noise_power_w=1, power_budget_w=3, **link)
            >>> Allocation.from_grants(problem, [Grant(0, 10, (0, 1))]).power_w[0].tolist()
            [1.0, 1.0, 0.0]
        """
        return cls(*from_grants(problem, grants))

    def grants(self) -> list[Grant]:
        """Each scheduled user's MCS, subcarriers, share of the power and partner.

        They come in the order of their first subcarriers, with a strong user before its partner.

        Raises:
            InvalidInputError: A user's partner or share changes from one subcarrier to another, as
                it may without a ``grant_format``.

        Example:
            >>> sent = Allocation([[1, 1], [0, 0]], [[0.2, 0.2], [0.8, 0.8]], user_mcs=[3, 14])
            >>> [(grant.user, grant.power_share, grant.partner) for grant in sent.grants()]
            [(1, 0.2, 0), (0, 0.8, 1)]
        """
        users, power_w = np.atleast_2d(self.users, self.power_w)
        return grants_of(users, power_w, self.user_mcs)

    def __setstate__(self, state: Any) -> None:
        restore_slots(self, state, user_mcs=None, precoders=None)


@dataclass(slots=True, eq=False, repr=False)
class Result:
    """One slot's schedule and its proof. The fields are those of ``AllocateResponse``.

    Attributes:
        cell_id: From the request.
        slot: From the request.
        method: The method that ran.
        allocation: Who is on each subcarrier, at what power and with which MCS.
        user_rate: K rates in bit/s, each up to its ceiling.
        weighted_sum_rate: The sum of weights x ``user_rate``.
        upper_bound: Proved: no allocation of the problem has a higher weighted sum rate.
        relative_gap: The share of that bound which the answer may miss.
        termination: What is known about the answer.
        limit: What cut the search short, if anything did.
        iterations: The method's own steps.
        solve_seconds: Time in the solver.
        warnings: Signs of a likely mistake in a legal request.
        rate_shortfall: With floors or retransmissions, how far each user is short, in bit/s.
        schema_revision: The one that the server knows, or 0 if it is too old to say.

    Example:
        >>> problem = Problem([[10], [1]], noise_power_w=1, power_budget_w=4, weights=[1, 2])
        >>> result = allocate(problem)
        >>> result
        <Result: sca, optimal, weighted sum rate 6.11779, gap 0.00%, 2 of 2 users served>
        >>> result.power_matrix_w().round(3).tolist(), result.rate_matrix(problem).round(2).tolist()
        ([[0.8], [3.2]], [[3.17], [1.47]])
    """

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
    schema_revision: int = 4  # the first that had this field

    def __setstate__(self, state: Any) -> None:
        restore_slots(self, state, schema_revision=0)

    def power_matrix_w(self) -> Floats:
        """The powers as users x subcarriers, with 0 where a user is sent nothing."""
        return self._by_user(self.allocation.power_w)

    def rate_matrix(self, problem: Problem) -> Floats:
        """The rates in bit/s as users x subcarriers. Each row adds up to that user's ``user_rate``.

        Args:
            problem: The one that was solved, which has the subcarriers' bandwidths.
        """
        sent, width_hz = self.allocation, getattr(problem, "subcarrier_bandwidth_hz", ())
        if len(width_hz) != sent.users.shape[1]:
            raise InvalidInputError(
                f"problem: expected this result's Problem, got {problem!r:.80}."
            )
        assert sent.sinr is not None
        carried = self._by_user(np.log1p(sent.sinr) if sent.user_mcs is None else sent.users >= 0)
        carried *= width_hz
        whole = carried.sum(axis=1, keepdims=True)
        rate: Floats = self.user_rate[:, None] * carried / np.where(whole > 0, whole, 1.0)
        return rate

    def to_frame(self) -> Any:
        """A pandas ``DataFrame``, with a row for each place that is used. It needs pandas.

        The columns are ``subcarrier``, ``layer``, ``user``, ``power_w`` and ``sinr``, then ``mcs``
        with a table and ``beam`` with antennas.
        """
        return library("pandas", "to_frame()").DataFrame(place_columns(self.allocation))

    def plot(self) -> Any:
        """A matplotlib ``Figure`` of the pairing, the powers and the rates. A notebook shows it."""
        library("matplotlib", "plot()")
        from mcnoma.plotting import draw_result

        return draw_result(self, "bit/s")

    def _by_user(self, values: NDArray[Any]) -> Floats:
        held = self.allocation.users >= 0
        matrix = np.zeros((len(self.user_rate), held.shape[1]))
        matrix[self.allocation.users[held], held.nonzero()[1]] = values[held]
        return matrix

    def __repr__(self) -> str:
        ending = self.termination.name.lower().replace("_", " ")
        if self.limit:
            ending += f", {self.limit.name.lower()} limit hit"
        warned = f", warnings: {len(self.warnings)}" if self.warnings else ""
        return (
            f"<Result: {self.method.name.lower()}, {ending}, weighted sum rate "
            f"{self.weighted_sum_rate:.6g}, gap {self.relative_gap:.2%}, "
            f"{np.count_nonzero(self.user_rate)} of {len(self.user_rate)} users served{warned}>"
        )


@dataclass(slots=True, eq=False)
class AuditResult:
    """The verdict on an allocation. The fields are those of ``AuditResponse``.

    Attributes:
        feasible: Whether it obeys every constraint, floors included.
        violations: One line for each kind of fault.
        weighted_sum_rate: What it achieves.
        relative_loss: The most that it loses: the share of ``optimum.upper_bound`` that it misses.
        optimum: The best schedule found, with its bound.

    Example:
        >>> problem = Problem([[10], [1]], noise_power_w=1, power_budget_w=4, weights=[1, 2])
        >>> verdict = audit(problem, Allocation.from_power(problem, [[4], [0]]))
        >>> verdict.feasible, round(verdict.relative_loss, 3)
        (True, 0.124)
    """

    feasible: bool
    violations: tuple[str, ...]
    weighted_sum_rate: float
    relative_loss: float
    optimum: Result

    @property
    def least_relative_loss(self) -> float:
        """The least that it loses: the share of the best schedule found that it misses.

        It meets ``relative_loss`` if the optimum is proved, and is 0 if nothing better was found.
        """
        best = self.optimum.weighted_sum_rate
        if self.optimum.termination > Termination.FEASIBLE or best <= self.weighted_sum_rate:
            return min(self.relative_loss, 0.0)
        return min(1 - self.weighted_sum_rate / best, self.relative_loss)


def place_columns(allocation: Allocation) -> dict[str, NDArray[Any]]:
    """A result's places that are used, subcarrier by subcarrier, as the columns of a table."""
    assert allocation.sinr is not None
    users = np.atleast_3d(allocation.users)
    power_w, sinr = np.atleast_3d(allocation.power_w, allocation.sinr)
    subcarrier, beam, layer = np.nonzero(users.transpose(1, 2, 0) >= 0)
    at = layer, subcarrier, beam
    columns: dict[str, NDArray[Any]] = {"subcarrier": subcarrier, "layer": layer, "user": users[at]}
    columns |= {"power_w": power_w[at], "sinr": sinr[at]}
    if allocation.user_mcs is not None:
        columns["mcs"] = allocation.user_mcs[users[at]]
    if allocation.precoders is not None:
        columns["beam"] = beam
    return columns


def as_arrays(allocation: Allocation, num_subcarriers: int, num_antennas: int = 0) -> Allocation:
    """A caller's allocation as layers x subcarriers [x beams] arrays. Only their form is judged."""
    if not hasattr(allocation, "precoders"):
        hint = (
            "From users x subcarriers of watts, make one with Allocation.from_power(problem, ...)."
        )
        if isinstance(allocation, Result):
            hint = "Pass its .allocation."
        raise InvalidInputError(
            f"allocation: expected an Allocation, got {type(allocation).__name__}. {hint}"
        )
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
