"""From several prices a user to the one weight and ceiling that a problem has, and back."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Bools, Floats, Indices
from mcnoma_client.radio.qos.band import Band

# With fading, a claim still wins its best subcarriers from one that pays a little more.
_CLEARLY_DEARER = 1.25


class Claims(NamedTuple):
    """Bits at a price, the dearest first."""

    user: Indices
    price: Floats
    bits: Floats

    def only(self, is_kept: Bools) -> "Claims":
        return Claims(self.user[is_kept], self.price[is_kept], self.bits[is_kept])


# A place in the order in which blocks are filled: the bearer, its user, and the most bits it takes.
Turn = tuple[int, int, float]


def bids(claims: Claims, band: Band) -> tuple[Floats, Floats]:
    """Each user's weight, and the most bits that it should be sent.

    A user bids for all of its dearest claim. It bids for its other claims only as far as dearer
    ones leave room in the band, and then at the mean of their prices. So a download does not take
    the band at the price of its user's voice packet. It does fill that packet's block.
    """
    (user, price, bits), users = claims, len(band.alone_bits)
    if not len(user):
        return np.zeros(users), np.zeros(users)
    alone_bits = band.alone_bits[user]
    share = np.minimum(bits / alone_bits, 1.0)
    taken = np.maximum(share, band.least_share)  # a remainder takes a whole subcarrier
    first, index = np.full(users, len(user)), np.arange(len(user))
    np.minimum.at(first, user, index)
    is_first = first[user] == index
    if np.count_nonzero(is_first) < len(user):
        room = _room(claims, np.minimum(taken, band.usable_share[user]), band.resent_share)
        is_cut = ~is_first & (room < share)
        share = np.where(is_cut, room, share)
        bits, taken = np.where(is_cut, room * alone_bits, bits), np.where(is_first, taken, share)
    worth, bid_bits = (
        np.bincount(user, each, users) for each in (price * taken, share * alone_bits)
    )
    return worth / np.maximum(bid_bits, 1e-300), np.bincount(user, bits, users).astype(float)


def _room(claims: Claims, needed: Floats, resent_share: float) -> Floats:
    """For each claim, the share that dearer ones leave. Its own user's alone set no limit."""
    dearer = (-claims.price).searchsorted(-_CLEARLY_DEARER * claims.price)  # how many are
    room = 1 - resent_share - (needed.cumsum() - needed)[dearer]
    is_leader = claims.user == claims.user[0]
    own = np.where(is_leader, np.count_nonzero(np.logical_and.accumulate(is_leader)), 0)
    return np.where(dearer <= own, np.inf, np.maximum(room, 0.0))


def shared_out(turns: list[Turn], block_bits: Floats, queued_bits: Floats) -> Floats:
    """By bearer. Each takes what it can of its user's block, in turn."""
    room, queued, given = block_bits.tolist(), queued_bits.tolist(), [0.0] * len(queued_bits)
    for bearer, user, most_bits in turns:
        if room[user] > 0:
            bits = min(room[user], most_bits, queued[bearer] - given[bearer])
            given[bearer] += bits
            room[user] -= bits
    return np.array(given)
