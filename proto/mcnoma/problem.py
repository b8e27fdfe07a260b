"""One slot's scheduling problem."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcnoma import antennas, fields, formats, link_fields
from mcnoma.arrays import Complexes, Floats
from mcnoma.errors import InvalidInputError
from mcnoma.mcs import McsTable
from mcnoma.plausibility import floor_warnings, snr_warnings, thermal_warnings
from mcnoma.retransmission import Retransmission, read_retransmissions
from mcnoma.validate import MAX_USERS_PER_SUBCARRIER, constant, frozen, vector, whole_number

_DERIVED = "num_users", "num_subcarriers", "warnings", "coefficients"
_IN_DECIBELS = {
    "gain": "gain_db",
    "noise_power_w": "noise_power_dbm",
    "power_budget_w": "power_budget_dbm",
}


class Problem:
    """Maximise the weighted sum rate of K users on N subcarriers.

    The solver picks at most M users for each subcarrier, and their powers. A user cancels the
    signals of weaker users and hears stronger users' signals as noise, so with H = gain / noise::

        rate[k] = sum over subcarriers of bandwidth * log2(1 + H p[k] / (1 + H p[stronger]))

    A problem is checked, copied and converted to linear units once, and cannot be changed. Its
    attributes are the linear arguments, with defaults filled in; ``gain`` includes ``path_gain``.

    Args:
        gain: K x N linear power gains, or complex coefficients.
        gain_db: K x N power gains in dB, instead of ``gain``.
        path_gain: K linear gains, multiplied into each user's row.
        noise_power_w: Noise on one subcarrier: one value, K values, or a K x N matrix.
        noise_power_dbm: The same in dBm. Give exactly one of the two.
        power_budget_w: Total transmit power.
        power_budget_dbm: The same in dBm. Give exactly one of the two.
        weights: K priorities, on any scale. Default: all 1.
        max_users_per_subcarrier: M, from 1 to 8.
        subcarrier_power_cap_w: One value or N. 0 blanks a subcarrier. Default: no cap.
        subcarrier_bandwidth_hz: One value or N. Default: 1 Hz, so that rates read as bit/s/Hz.
        min_rate: K rate floors in bit/s. The attribute is None if no user has one.
        max_rate: K rate ceilings in bit/s, infinity for none. The attribute is None likewise.
        residual_interference: The share of a cancelled signal's power that stays in a user's
            receiver, from 0 to 1: one value or K. The attribute is None if all are 0.
        evm: The transmitter's rms error vector magnitude, as a ratio: 3% is 0.03.
        mcs_table: An ``McsTable``, or a standard one's name such as ``"nr-256qam"``. Each user then
            gets one MCS, whose threshold all its places must reach. Default: Shannon rates.
        sinr_margin_db: Added to a user's thresholds: one value or K. Needs a table.
        max_scheduled_users: Most users in the slot. Needs a table.
        retransmissions: A ``Retransmission`` for each block to send again. Needs a table.
        sinr_mapping: ``"eesm"`` judges a block by its effective SINR, so that good places make up
            for poor ones. If the caps then add up to no more than the budget, the slot is *flat*,
            and each subcarrier in use is sent at its cap. Needs a table, and no antennas.
        grant_format: What a grant can signal. With ``"bitmap"``, a user has one partner and one
            share of the power, on any set of subcarriers. With ``"contiguous"``, the set is one
            run. Needs a flat slot of at most 275 subcarriers.
        superposition: How a pair is sent, given a ``grant_format``. By default the strong user must
            be able to decode its partner's block. ``"lte-must"`` has LTE's shares and modulations
            instead, and needs a standard table.
        num_antennas: T transmit antennas, up to 64. ``gain`` is then K x N x T
            coefficients, and M counts the users on a beam. They are kept as ``coefficients``, and
            the attribute ``gain`` is their power, summed over the antennas. Default: 0, for none.
        max_beams: Most beams on a subcarrier, up to 32. Default: 16. Needs antennas.

    From ``residual_interference`` on they describe a real link, and take M up to 2.

    Raises:
        InvalidInputError: A field has the wrong shape or an illegal value.

    Example:
        >>> problem = Problem([[10, 8], [1, 2]], noise_power_w=1, power_budget_w=8, weights=[1, 2])
        >>> problem.replace(power_budget_dbm=30)
        <Problem: 2 users x 2 subcarriers, 1 W, 2 a subcarrier>
    """

    num_users: int
    num_subcarriers: int
    gain: Floats
    noise_power_w: Floats
    power_budget_w: float
    weights: Floats
    max_users_per_subcarrier: int
    subcarrier_power_cap_w: Floats
    subcarrier_bandwidth_hz: Floats
    min_rate: Floats | None
    max_rate: Floats | None
    warnings: tuple[str, ...]
    # An ideal link leaves these at the class's values.
    residual_interference: Floats | None = None
    evm: float = 0.0
    mcs_table: McsTable | None = None
    sinr_margin_db: Floats | None = None
    max_scheduled_users: int | None = None
    retransmissions: tuple[Retransmission, ...] = ()
    sinr_mapping: str | None = None
    grant_format: str | None = None
    superposition: str | None = None
    num_antennas: int = 0
    coefficients: Complexes | None = None
    max_beams: int | None = None

    def __init__(
        self,
        gain: ArrayLike | None = None,
        *,
        gain_db: ArrayLike | None = None,
        path_gain: ArrayLike | None = None,
        noise_power_w: ArrayLike | None = None,
        noise_power_dbm: ArrayLike | None = None,
        power_budget_w: float | None = None,
        power_budget_dbm: float | None = None,
        weights: ArrayLike | None = None,
        max_users_per_subcarrier: int = 2,
        subcarrier_power_cap_w: ArrayLike | None = None,
        subcarrier_bandwidth_hz: ArrayLike | None = None,
        min_rate: ArrayLike | None = None,
        max_rate: ArrayLike | None = None,
        residual_interference: ArrayLike | None = None,
        evm: float = 0.0,
        mcs_table: McsTable | str | Mapping[str, Any] | None = None,
        sinr_margin_db: ArrayLike | None = None,
        max_scheduled_users: int | None = None,
        retransmissions: Iterable[Retransmission | Mapping[str, Any]] | None = None,
        num_antennas: int | None = None,
        max_beams: int | None = None,
        sinr_mapping: str | None = None,
        grant_format: str | None = None,
        superposition: str | None = None,
    ) -> None:
        if num_antennas is not None or max_beams is not None:
            gain, path_gain = self._take_antennas(gain, gain_db, path_gain, num_antennas, max_beams)
        power_gain, largest_gain = fields.read_gain(gain, gain_db, path_gain)
        users, subcarriers = shape = power_gain.shape
        noise_w = fields.read_noise(noise_power_w, noise_power_dbm, shape)
        budget_w = fields.read_budget(power_budget_w, power_budget_dbm)
        floor, ceiling = fields.read_rate_limits(min_rate, max_rate, shape)
        self.__dict__.update(
            {
                "num_users": users,
                "num_subcarriers": subcarriers,
                "gain": power_gain,
                "noise_power_w": noise_w,
                "power_budget_w": budget_w,
                "weights": constant(users, 1.0)
                if weights is None
                else vector(fields.WEIGHTS, weights, "user", shape),
                "max_users_per_subcarrier": whole_number(
                    "max_users_per_subcarrier",
                    max_users_per_subcarrier,
                    1,
                    MAX_USERS_PER_SUBCARRIER,
                ),
                "subcarrier_power_cap_w": constant(subcarriers, np.inf)
                if subcarrier_power_cap_w is None
                else vector(fields.CAP, subcarrier_power_cap_w, "subcarrier", shape),
                "subcarrier_bandwidth_hz": constant(subcarriers, 1.0)
                if subcarrier_bandwidth_hz is None
                else vector(fields.BANDWIDTH, subcarrier_bandwidth_hz, "subcarrier", shape),
                "min_rate": floor,
                "max_rate": ceiling,
            }
        )
        cap_w, bandwidth_hz = self.subcarrier_power_cap_w, self.subcarrier_bandwidth_hz
        stated_cap_w = None if subcarrier_power_cap_w is None else cap_w
        warnings = snr_warnings(power_gain, largest_gain, noise_w, budget_w, stated_cap_w)
        if subcarrier_bandwidth_hz is not None:
            warnings += thermal_warnings(noise_w, bandwidth_hz, cap_w)
        if floor is not None:
            warnings += floor_warnings(power_gain, noise_w, budget_w, bandwidth_hz, floor)
        self.__dict__["warnings"] = warnings
        link = link_fields.read_link(
            shape,
            self.max_users_per_subcarrier,
            residual_interference=residual_interference,
            evm=evm,
            mcs_table=mcs_table,
            sinr_margin_db=sinr_margin_db,
            max_scheduled_users=max_scheduled_users,
            sinr_mapping=sinr_mapping,
            grant_format=grant_format,
            superposition=superposition,
        )
        if link:
            self.__dict__.update(link)
            self.__dict__["warnings"] += link_fields.evm_warnings(self.evm)
        if retransmissions is not None:
            self.__dict__["retransmissions"] = read_retransmissions(
                retransmissions, self.mcs_table, users, cap_w, self.max_users_per_subcarrier
            )
        if self.num_antennas:
            antennas.check_fields(vars(self))
        if self.grant_format is not None:
            formats.check_fields(vars(self))

    def _take_antennas(
        self,
        gain: ArrayLike | None,
        gain_db: ArrayLike | None,
        path_gain: ArrayLike | None,
        num_antennas: int | None,
        max_beams: int | None,
    ) -> tuple[ArrayLike | None, ArrayLike | None]:
        """Returns the ``gain`` and ``path_gain`` that are then left to read."""
        given = 0 if num_antennas is None else num_antennas
        if not (count := whole_number("num_antennas", given, 0, antennas.MAX_ANTENNAS)):
            if max_beams is not None:
                raise InvalidInputError("max_beams: needs num_antennas, and got none.")
            return gain, path_gain
        coefficients = antennas.read_coefficients(gain, gain_db, path_gain, count)
        most = antennas.read_max_beams(max_beams, coefficients.shape)
        self.__dict__.update(num_antennas=count, coefficients=coefficients, max_beams=most)
        return antennas.summed_power(coefficients), None

    def replace(self, **changes: Any) -> "Problem":
        """A new problem, with these arguments in place of this one's."""
        kept = {
            name: value
            for name, value in vars(self).items()
            if name not in _DERIVED and _IN_DECIBELS.get(name) not in changes
        }
        if self.num_antennas and not changes.get("num_antennas", True):
            del kept["max_beams"]
        if self.num_antennas and "gain" in kept:
            kept["gain"] = self.coefficients
        return Problem(**kept | changes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A writable array would make the kernels compile anew.
        for value in state.values():
            if type(value) is np.ndarray:
                value.setflags(write=False)
        self.__dict__.update(state)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Problem cannot be changed: use replace({name}=...).")

    def __repr__(self) -> str:
        array = f" x {self.num_antennas} antennas" if self.num_antennas else ""
        return (
            f"<Problem: {self.num_users} users x {self.num_subcarriers} subcarriers{array}, "
            f"{self.power_budget_w:g} W, {self.max_users_per_subcarrier} a subcarrier>"
        )


def add_warning(problem: Problem, warning: str) -> None:
    """For the code that has just made ``problem``, and knows more of it than its fields tell."""
    problem.__dict__["warnings"] += (warning,)


def reweighted(problem: Problem, weights: Floats, ceiling: Floats) -> Problem:
    """With these, and with no floor above its ceiling. The other fields are not read again."""
    floor = None if problem.min_rate is None else np.minimum(problem.min_rate, ceiling)
    floor, limit = fields.read_rate_limits(floor, ceiling, problem.gain.shape)
    made = object.__new__(Problem)
    vars(made).update(vars(problem), weights=frozen(weights), min_rate=floor, max_rate=limit)
    return made


def require_problem(given: object) -> None:
    if not isinstance(given, Problem):
        raise InvalidInputError(
            f"problem: expected a Problem, got {type(given).__name__}. From users x subcarriers of "
            "gains, make one with Problem(gain, noise_power_dbm=..., power_budget_dbm=...). Many "
            "problems go to allocate_batch."
        )
