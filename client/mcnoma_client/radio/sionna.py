"""From Sionna's OFDM channel tensor to problems. Sionna and torch are never imported."""

from typing import Any, Literal, overload

import numpy as np

from mcnoma import InvalidInputError, Problem
from mcnoma.arrays import Complexes
from mcnoma.problem import add_warning
from mcnoma.validate import numbers, whole_number
from mcnoma_client.radio.combiners import REDUCED, choose_combiners, combined

_AXES = (
    "[batch, receivers, receive antennas, transmitters, transmit antennas, symbols, subcarriers]"
)


@overload
def problems_from_sionna(
    h_freq: Any, *, return_combiners: Literal[False] = False, **fields: Any
) -> list[Problem]: ...


@overload
def problems_from_sionna(
    h_freq: Any, *, return_combiners: Literal[True], **fields: Any
) -> tuple[list[Problem], Complexes]: ...


def problems_from_sionna(
    h_freq: Any,
    *,
    transmitter: int | None = None,
    subcarriers_per_block: int = 1,
    combine_antennas: bool = False,
    keep_antennas: bool = False,
    return_combiners: bool = False,
    **fields: Any,
) -> list[Problem] | tuple[list[Problem], Complexes]:
    """One downlink problem for each batch entry, with gains averaged over its OFDM symbols.

    Args:
        h_freq: Sionna's frequency response, a tensor or array with the axes [batch, receivers,
            receive antennas, transmitters, transmit antennas, symbols, subcarriers]. Sionna RT's
            has no batch axis, and is one entry.
        transmitter: The base station or sector to schedule. Needed if there are several; the
            others' interference is not added to the noise.
        subcarriers_per_block: Average this many neighbours into one resource block. Noise and
            bandwidth are then per block.
        combine_antennas: Combine each user's receive antennas by maximum ratio, which adds their
            power gains. Noise is then that of one antenna.
        keep_antennas: Keep the transmit antennas, for the service to precode. Each user gets one
            stream, along a receive direction that is chosen with the other users in mind. A block's
            channel is the strongest direction over its subcarriers and symbols. The bound is for
            that reduced channel, as the problem's ``warnings`` say.
        return_combiners: Also return each user's weights for its receive antennas, with the axes
            [batch, receivers, receive antennas, symbols, subcarriers]. They have unit norm, and
            multiply the received signals with no conjugate.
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
    if channel.ndim == 6:
        channel = channel[None]
    if channel.ndim != 7:
        raise InvalidInputError(
            f"h_freq: expected 7 axes, {_AXES}, or Sionna RT's last 6, got shape {channel.shape}."
        )
    receive_antennas, transmitters, transmit_antennas, symbols, subcarriers = channel.shape[2:]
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
    own = channel[:, :, :, chosen].astype(np.complex128)
    own = own.reshape(*own.shape[:-1], -1, width)
    # Batch x blocks x users x symbols x a block's subcarriers x receive x transmit antennas.
    blocks = own.transpose(0, 5, 1, 4, 6, 2, 3)
    combiners = _combiners(blocks)
    streams = combined(combiners, blocks).reshape(*blocks.shape[:3], -1, transmit_antennas)
    streams = streams.swapaxes(1, 2) / np.sqrt(symbols * width)
    if keep_antennas:
        fields = fields | {"num_antennas": transmit_antennas}
        problems = [Problem(slot, **fields) for slot in _strongest_direction(streams)]
    else:
        problems = [Problem(slot, **fields) for slot in (abs(streams) ** 2).sum(axis=(3, 4))]
    if transmit_antennas > 1 and receive_antennas * symbols * width > 1:
        for problem in problems:
            add_warning(problem, REDUCED)
    if not return_combiners:
        return problems
    return problems, combiners.transpose(0, 2, 5, 3, 1, 4).reshape(*own.shape[:3], symbols, -1)


def _combiners(blocks: Complexes) -> Complexes:
    """Directions are chosen for whole blocks, and each resource element then follows its own."""
    receivers, antennas = blocks.shape[-2:]
    if receivers == 1:
        return np.ones(blocks.shape[:-1], np.complex128)
    weights = blocks[..., 0].conj()  # maximum ratio
    if antennas > 1 and np.isfinite(blocks).all():
        stacked = blocks.reshape(*blocks.shape[:3], -1, antennas)
        left, size, right = np.linalg.svd(stacked, full_matrices=False)
        # Directions beyond one for each antenna are only the channel's change within the block.
        mixture = choose_combiners((size[..., None] * right)[..., :receivers, :])
        weights = (left[..., :receivers].conj() @ mixture[..., None]).reshape(weights.shape)
    weights[~weights.any(axis=-1), 0] = 1
    with np.errstate(invalid="ignore"):  # the check of the problem's values names an infinity
        unit: Complexes = weights / np.linalg.norm(weights, axis=-1, keepdims=True)
    return unit


def _strongest_direction(rows: Complexes) -> Complexes:
    """From ... x resource elements x transmit antennas, the one row that stands for them best."""
    if rows.shape[-2] == 1 or not np.isfinite(rows).all():
        return np.asarray(rows.sum(axis=-2))
    _, size, direction = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(size[..., :1] * direction[..., 0, :])
