"""What it costs to demap one's own QAM symbols from their sum with another user's.

The receiver knows both constellations and decodes nothing of the other. The cost is the fall in SNR
that would take as much mutual information from its symbols if they were sent alone. A square QAM
is two PAMs, so one real dimension tells it.
"""

import functools

import numpy as np

from mcnoma.arrays import Floats

_SNR_DB = np.arange(-10.0, 43.0, 2.0)  # at which the loss is tabulated
_FINE_SNR_DB = np.arange(-40.0, 50.0, 0.25)
_RATIO_STEP_DB, _MOST_RATIO_DB = 0.25, 40.0
_MOST_OTHER_BITS = 6  # a denser constellation disturbs much as 64QAM does
_NO_LOSS_NATS = 2e-3  # where the information has saturated, its inverse would only show rounding
_NOISE, _NOISE_WEIGHT = np.polynomial.hermite_e.hermegauss(9)


def _levels(bits: int) -> Floats:
    """Of one dimension of a QAM with so many bits a symbol, at unit power."""
    count = 2 ** (bits // 2)
    levels = np.arange(1.0 - count, count, 2.0)
    unit: Floats = levels / np.sqrt(np.mean(levels**2))
    return unit


def information_nats(own: Floats, other: Floats) -> float:
    """Between ``own`` and own + other + noise of unit variance. All levels are equally likely."""
    points = own[:, None] + other
    received = points[..., None] + _NOISE  # own x other x noise
    by_own = np.exp(-0.5 * (received[..., None, None] - points) ** 2).sum(axis=-1)
    share = np.einsum("ijni->ijn", by_own) / by_own.sum(axis=-1)
    mean = np.average(np.log(share), axis=-1, weights=_NOISE_WEIGHT).mean()
    return float(np.log(len(own)) + mean)


@functools.cache
def _information_alone(bits: int) -> Floats:
    """At each of ``_FINE_SNR_DB``."""
    nats = [information_nats(_levels(bits) * 10 ** (db / 20), np.zeros(1)) for db in _FINE_SNR_DB]
    return np.maximum.accumulate(np.array(nats))


@functools.cache
def _loss_db(own_bits: int, other_bits: int, ratio_db: float) -> Floats:
    """At each of ``_SNR_DB``."""
    own, other = _levels(own_bits), _levels(other_bits) * 10 ** (ratio_db / 20)
    alone = _information_alone(own_bits)
    nats = np.array([information_nats(own * size, other * size) for size in 10 ** (_SNR_DB / 20)])
    loss_db = np.maximum(_SNR_DB - np.interp(nats, alone, _FINE_SNR_DB), 0.0)
    return np.where(np.interp(_SNR_DB, _FINE_SNR_DB, alone) - nats < _NO_LOSS_NATS, 0.0, loss_db)


def demapping_loss(own_bits: int, other_bits: int, ratio_db: float, snr: Floats) -> Floats:
    """A factor on each ``snr``. ``ratio_db`` is the other user's power over one's own."""
    steps = round(min(max(ratio_db, -_MOST_RATIO_DB), _MOST_RATIO_DB) / _RATIO_STEP_DB)
    table_db = _loss_db(own_bits, min(other_bits, _MOST_OTHER_BITS), steps * _RATIO_STEP_DB)
    factor: Floats = 10 ** (-np.interp(10 * np.log10(snr + 1e-30), _SNR_DB, table_db) / 10)
    return factor
