"""The fields of a problem that describe a real link, and their legal values."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcnoma.errors import InvalidInputError
from mcnoma.mcs import read_table
from mcnoma.validate import Rule, check_value, number, vector, whole_number

RESIDUAL = Rule(
    "residual_interference", 0, 1, "a share of power from 0 to 1",
    "If this is dB, convert it: -20 dB is 0.01.",
    "If this is percent or dB of cancellation, convert it: 1%, or 20 dB, is 0.01.",
    one_for_all=True,
)  # fmt: skip
EVM = Rule(
    "evm", 0, math.nextafter(1, 0), "a ratio from 0 to below 1",
    "If this is dB, convert it: -30 dB is 0.032.", "If this is percent, convert it: 3% is 0.03.",
)  # fmt: skip
MARGIN = Rule(
    "sinr_margin_db", -100, 100, "-100 to 100 dB",
    if_high="If this is a linear factor, convert it to dB.", one_for_all=True,
)  # fmt: skip
# The fields that are enums in the schema, which numbers their values from 1.
CHOICES = {
    "sinr_mapping": ("eesm",),
    "grant_format": ("bitmap", "contiguous"),
    "superposition": ("lte-must",),
}
_IF_LEFT_OUT = {
    "sinr_mapping": "to have every place reach the threshold",
    "grant_format": "to let a user's power and partner change between subcarriers",
    "superposition": "for a strong user who decodes its partner's block",
}
_PLAUSIBLE_EVM = 0.25  # NR allows 17.5% for QPSK, and less for every other modulation


def read_link(
    shape: tuple[int, int],
    layers: int,
    *,
    residual_interference: ArrayLike | None,
    evm: float,
    mcs_table: Any,
    sinr_margin_db: ArrayLike | None,
    max_scheduled_users: int | None,
    **choices: str | int | None,
) -> dict[str, Any]:
    """The checked values of the fields that make the link other than ideal, by name."""
    link: dict[str, Any] = {}
    if residual_interference is not None:
        residual = vector(RESIDUAL, residual_interference, "user", shape)
        if np.count_nonzero(residual):
            link["residual_interference"] = residual
    if evm := check_value(EVM, number(EVM.field, evm)):
        link["evm"] = evm
    if mcs_table is not None:
        link["mcs_table"] = read_table(mcs_table)
    if sinr_margin_db is not None:
        link["sinr_margin_db"] = vector(MARGIN, sinr_margin_db, "user", shape)
    if max_scheduled_users is not None:
        most = whole_number("max_scheduled_users", max_scheduled_users, 0, 2**32 - 1)
        link["max_scheduled_users"] = most
    for name, value in choices.items():
        if value is not None and (choice := read_choice(name, value)):
            link[name] = choice

    if "superposition" in link and "grant_format" not in link:
        raise InvalidInputError(
            "superposition: needs a grant_format, 'bitmap' or 'contiguous', and got none."
        )
    for name in "sinr_margin_db", "max_scheduled_users", "sinr_mapping", "grant_format":
        if name in link and mcs_table is None:
            raise InvalidInputError(
                f"{name}: needs an mcs_table, such as 'nr-256qam', and got none. Shannon rates "
                "have no thresholds and no grants."
            )
    if link and layers > 2:
        raise InvalidInputError(
            f"max_users_per_subcarrier: expected 1 or 2 with {' and '.join(link)}, got {layers}. "
            "Only the ideal link takes more."
        )
    return link


def read_choice(field: str, value: object) -> str | None:
    """From its name in any case, or its name or number in the schema. None if it is unspecified."""
    names = "unspecified", *CHOICES[field]
    name = None
    if isinstance(value, str):
        name = value.lower().removeprefix(f"{field}_").replace("_", "-")
    elif type(value) is int and 0 <= value < len(names):
        name = names[value]
    if name not in names:
        raise InvalidInputError(
            f"{field}: expected {' or '.join(map(repr, CHOICES[field]))}, got {value!r:.40}. Leave "
            f"it out {_IF_LEFT_OUT[field]}."
        )
    return name if name in CHOICES[field] else None


def choice_number(field: str, name: str | None) -> int:
    """In the schema."""
    return 0 if name is None else 1 + CHOICES[field].index(name)


def evm_warnings(evm: float) -> tuple[str, ...]:
    if evm <= _PLAUSIBLE_EVM:
        return ()
    return (
        f"An evm of {evm:g} is {evm:.0%}, which no transmitter has. {evm:g}% is {evm / 100:g}.",
    )
