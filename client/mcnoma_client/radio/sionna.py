"""From Sionna's OFDM channel tensor to problems. Sionna and torch are never imported."""

from typing import Any

import numpy as np

from mcnoma import InvalidInputError, Problem
from mcnoma.antennas import strongest_direction
from mcnoma.validate import numbers, whole_number

_AXES = (
    "[batch, receivers, receive antennas, transmitters, transmit antennas, symbols, subcarriers]"
)


def problems_from_sionna(
    h_freq: Any,
    *,
    transmitter: int | None = None,
    subcarriers_per_block: int = 1,
    combine_antennas: bool = False,
    keep_antennas: bool = False,
    **fields: Any,
) -> list[Problem]:
    """One downlink problem for each batch entry, with gains averaged over its OFDM symbols.

    Args:
        h_freq: Sionna's frequency response, a tensor or array with the axes [batch, receivers,
            receive antennas, transmitters, transmit antennas, symbols, subcarriers].
        transmitter: The base station or sector to schedule. Needed if there are several; the
            others' interference is not added to the noise.
        subcarriers_per_block: Average this many neighbours into one resource block. Noise and
            bandwidth are then per block.
        combine_antennas: Combine each user's receive antennas by maximum ratio, which adds their
            power gains. Noise is then that of one antenna.
        keep_antennas: Keep the transmit antennas, for the service to precode. A block's channel is
            then the strongest direction over its subcarriers, symbols and receive antennas.
        **fields: The other arguments of ``Problem``.

    Raises:
        InvalidInputError: The shape is wrong, or antennas are neither kept nor combined.

    Example:
        >>> h_freq = np.ones((1, 4, 1, 1, 1, 14, 24), complex)
        >>> units = {"noise_power_w": 1, "power_budget_w": 1}
        >>> problems_from_sionna(h_freq, subcarriers_per_block=12, **units)
        [<Problem: 4 users x 2 subcarriers, 1 W, 2 a subcarrier>]
    """
    if hasattr(h_freq, "detach"):
        h_freq = h_freq.detach().cpu().resolve_conj()
    channel = numbers("h_freq", h_freq, "c")
    if channel.ndim != 7:
        raise InvalidInputError(f"h_freq: expected 7 axes, {_AXES}, got shape {channel.shape}.")
    batch, users, receive_antennas, transmitters, transmit_antennas, symbols, subcarriers = (
        channel.shape
    )
    if (receive_antennas != 1 and not combine_antennas) or (
        transmit_antennas != 1 and not keep_antennas
    ):
        raise InvalidInputError(
            f"h_freq: expected one antenna at each end, got {transmit_antennas} transmit and "
            f"{receive_antennas} receive antennas. For the first, pass keep_antennas=True or "
            "apply your precoder; for the second, pass combine_antennas=True or combine them."
        )
    if transmitter is None and transmitters != 1:
        raise InvalidInputError(
            f"transmitter: h_freq has {transmitters} transmitters, so name the one to schedule. "
            "If they are the users, the channel is an uplink: make it with direction='downlink'."
        )
    chosen = whole_number("transmitter", transmitter or 0, 0, transmitters - 1)
    width = whole_number("subcarriers_per_block", subcarriers_per_block, 1, subcarriers)
    if subcarriers % width:
        raise InvalidInputError(
            f"subcarriers_per_block: expected a divisor of {subcarriers} subcarriers, got {width}."
        )
    if keep_antennas:
        own = channel[:, :, :, chosen].astype(np.complex128) / np.sqrt(symbols * width)
        own = own.reshape(*own.shape[:-1], -1, width).transpose(0, 1, 5, 2, 4, 6, 3)
        h = strongest_direction(own.reshape(*own.shape[:3], -1, transmit_antennas))
        return [Problem(slot, num_antennas=transmit_antennas, **fields) for slot in h]
    gain = (np.abs(channel[:, :, :, chosen, 0].astype(np.complex128)) ** 2).sum(axis=2)
    gain = gain.mean(axis=2).reshape(batch, users, -1, width).mean(axis=3)
    return [Problem(slot, **fields) for slot in gain]
