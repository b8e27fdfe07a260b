"""The modulation and coding schemes that a link can send."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from mcnoma import nr_tables
from mcnoma.arrays import Floats
from mcnoma.errors import InvalidInputError
from mcnoma.validate import Rule, check_values, frozen, numbers

MAX_ROWS = 64
STANDARD_NAMES = tuple(nr_tables.CODE_RATES)  # the schema numbers them from 1

_EFFICIENCY = Rule(
    "mcs_table.spectral_efficiency", 1e-6, 64, "1e-6 to 64 bit/s/Hz",
    "Are the two columns swapped? Leave out any row that carries nothing.",
    "It is modulation order x code rate, not a code rate x 1024 or a rate in bit/s.",
)  # fmt: skip
_THRESHOLD = Rule(
    "mcs_table.required_sinr_db", -100, 100, "-100 to 100 dB",
    if_high="If these are linear SINRs, convert them to dB.",
)  # fmt: skip
_BETA = Rule(
    "mcs_table.eesm_beta", 1e-3, 1e20, "1e-3 to 1e20, linear",
    "If these are dB, convert them. NR's run from 1.6 for QPSK to 133 for 256QAM.",
)  # fmt: skip
_ARGUMENTS = {"standard", "spectral_efficiency", "required_sinr_db", "eesm_beta"}


@dataclass(frozen=True, init=False, eq=False)
class McsTable:
    """An MCS table: a standard one, or your own two columns. Row i is MCS index i.

    Args:
        standard: ``"nr-64qam"``, ``"nr-256qam"``, ``"nr-64qam-low-se"`` or ``"nr-1024qam"``.
        spectral_efficiency: What each MCS carries, in bit/s/Hz. Up to 64 rows, in any order.
        required_sinr_db: The SINR that each needs.
        eesm_beta: Each row's β for the effective SINR, linear. A standard table takes it too.
            Default: Sionna's values, which other tables than 64QAM and 256QAM borrow by efficiency.

    All three columns are attributes of every table.

    Example:
        >>> table = McsTable("nr-256qam")
        >>> float(table.spectral_efficiency[27]), float(table.required_sinr_db[27])
        (7.40625, 25.99)
    """

    standard: str | None
    spectral_efficiency: Floats
    required_sinr_db: Floats

    def __init__(
        self,
        standard: str | int | None = None,
        *,
        spectral_efficiency: ArrayLike | None = None,
        required_sinr_db: ArrayLike | None = None,
        eesm_beta: ArrayLike | None = None,
    ) -> None:
        if (standard is None) == (spectral_efficiency is None and required_sinr_db is None):
            raise InvalidInputError(
                "mcs_table: expected either standard, or spectral_efficiency with "
                f"required_sinr_db, got {'neither' if standard is None else 'both'}. A standard "
                "table has its own columns; for Shannon rates, give no table."
            )
        if standard is not None:
            standard = _standard_name(standard)
            spectral_efficiency = nr_tables.spectral_efficiency(standard)
            required_sinr_db = nr_tables.required_sinr_db(standard)
        carried = _column(_EFFICIENCY, spectral_efficiency)
        needed = _column_beside(carried, _THRESHOLD, required_sinr_db)
        vars(self).update(standard=standard, spectral_efficiency=carried, required_sinr_db=needed)
        if eesm_beta is not None:
            vars(self)["_own_beta"] = _column_beside(carried, _BETA, eesm_beta)

    @functools.cached_property
    def eesm_beta(self) -> Floats:
        """Each row's β: the one that was given, or else the default."""
        if (given := own_beta(self)) is not None:
            return given
        return frozen(nr_tables.eesm_beta(self.standard, self.spectral_efficiency))

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[name] = value if name == "standard" else frozen(value)


def own_beta(table: McsTable) -> Floats | None:
    """The ``eesm_beta`` that the table was given, if any."""
    return vars(table).get("_own_beta")


def _standard_name(value: object) -> str:
    if isinstance(value, str):
        name = value.lower().replace("_", "-").removeprefix("standard-mcs-table-")
        if name in STANDARD_NAMES:
            return name
    elif type(value) is int and 1 <= value <= len(STANDARD_NAMES):
        return STANDARD_NAMES[value - 1]
    got = f"{value} in field 1" if type(value) is int else f"{value!r:.40}"  # from a newer client?
    raise InvalidInputError(
        f"mcs_table.standard: expected one of {', '.join(STANDARD_NAMES)}, got {got}. For any "
        "other table, give spectral_efficiency and required_sinr_db."
    )


def _column(rule: Rule, value: ArrayLike | None) -> Floats:
    array = numbers(rule.field, () if value is None else value)
    if array.ndim > 1 or not 1 <= array.size <= MAX_ROWS:
        got = f"shape {array.shape}" if array.ndim > 1 else array.size
        raise InvalidInputError(
            f"{rule.field}: expected 1 to {MAX_ROWS} values, one an MCS, got {got}. A table of "
            "your own needs both columns."
        )
    column = frozen(array.ravel())
    check_values(rule, column, ("MCS",))
    return column


def _column_beside(first: Floats, rule: Rule, value: ArrayLike | None) -> Floats:
    column = _column(rule, value)
    if len(column) != len(first):
        raise InvalidInputError(
            f"{rule.field}: expected {len(first)} values, one for each spectral_efficiency, got "
            f"{len(column)}. Are the columns from different tables?"
        )
    return column


_by_name = functools.cache(McsTable)


@functools.lru_cache(maxsize=32, typed=True)
def _standard(value: str | int) -> McsTable:
    return _by_name(_standard_name(value))


def read_table(value: McsTable | str | int | Mapping[str, Any]) -> McsTable:
    """A table, a standard one's name or number, or a mapping of ``McsTable``'s arguments."""
    if isinstance(value, McsTable):
        return value
    if isinstance(value, (str, int)):
        return _standard(value)
    if isinstance(value, Mapping) and value.keys() <= _ARGUMENTS:
        return read_table(value["standard"]) if [*value] == ["standard"] else McsTable(**value)
    raise InvalidInputError(
        f"mcs_table: expected a name such as 'nr-256qam', or an McsTable, got {value!r:.60}."
    )
