"""A slot with a grant format, in the form that the search reads: SINRs and rows."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Bools, Floats, Ints, Singles
from mcnoma.formats import Splits
from mcnoma_service.solvers.core.intrinsics import unsigned
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import HUGE
from mcnoma_service.solvers.core.vectors import Vector
from mcnoma_service.solvers.links.table.cell import RESENT_MCS, RESENT_USER, Cell, wants_rate
from mcnoma_service.solvers.links.table.posing import Request
from mcnoma_service.solvers.prices.demand import Demand
from mcnoma_service.solvers.searches.formats.worths import Worths, make_worths
from mcnoma_service.solvers.searches.table.eesm.blocks import PENALTY, SHARPNESS, THRESHOLD, Rows

# A split fills a lane of a vector. Those that a format lacks come first, and have no share or rows.
SPLITS = 16
ALONE = SPLITS  # the split of a user without a partner, who counts as strong
NOBODY = -1
# A pair's three receptions: the strong user's, the weak user's, and the strong user's of the weak
# one's block.
STRONG, WEAK, OVERHEARD = range(3)

# The search lowers each threshold by this factor. That covers single precision and all of the
# checker's tolerances, so no block that the checker accepts fails in the search.
GENEROUS = 1 - 1e-4
NO_SIGNAL = 1e30  # the noise of a user on a subcarrier that it may not hold
_LEAST_NOISE, _MOST_PENALTY = 1e-30, 1e25  # within single precision


class Model(NamedTuple):
    # Receptions x users x N: noise and distortion over the signal at the cap. A combining gain is
    # in it, except for what is overheard.
    noise: Floats
    bandwidth: Floats
    residual: Floats
    share: Floats  # by split, and then ``ALONE``: the strong user's
    rough_share: Singles
    # Roles x splits x rows, and the same as roles x rows x splits: 0 where a row may not be sent.
    efficiency: Singles
    efficiency_by_split: Singles
    decodes: bool  # the strong user must decode its partner's block
    is_contiguous: bool
    rows: Rows  # whose rough thresholds are ``GENEROUS``
    demand: Demand
    worths: Worths
    wants: Bools  # by user: it may get new data
    resent_row: Ints  # by user: its retransmission's, or -1


@formula
def sinr_in(reception: int, share: Vector, noise: float, residual: float) -> Vector:
    """``share`` is the strong user's, as a number or a vector."""
    if reception == STRONG:
        return share / ((1.0 - share) * residual + noise)
    return (1.0 - share) / (share + noise)


@formula
def sinr_at(model: Model, reception: int, k: int, split: int, i: int) -> float:
    noise = model.noise[unsigned(reception), unsigned(k), unsigned(i)]
    share, residual = model.share[unsigned(split)], model.residual[unsigned(k)]
    return float(sinr_in(reception, share, noise, residual))


@formula
def may_hold(model: Model, k: int, i: int) -> bool:
    return bool(model.noise[STRONG, unsigned(k), unsigned(i)] < NO_SIGNAL)


@routine
def _noises(request: Request, cell: Cell) -> Floats:
    strength, distortion = request.slot.strength, request.link.distortion
    noise = np.empty((3, cell.nobody, len(cell.cap)))
    for k in range(cell.nobody):
        for i in range(len(cell.cap)):
            snr = strength[k, i] * cell.cap[i]
            own = 1 / snr if snr > 1 / HUGE else HUGE
            one_copy = own * request.table.combining_gain[k]
            noise[STRONG, k, i] = min(max(own + distortion, _LEAST_NOISE), NO_SIGNAL / 2)
            noise[OVERHEARD, k, i] = min(max(one_copy + distortion, _LEAST_NOISE), NO_SIGNAL / 2)
            if snr == 0:
                noise[STRONG, k, i] = NO_SIGNAL
            noise[WEAK, k, i] = noise[STRONG, k, i]
    return noise


@leaf
def _make_generous(rows: Rows) -> None:
    """It also gives each row its true β, however far that is from the threshold."""
    for k in range(len(rows.threshold)):
        for m in range(len(rows.beta)):
            flatter = max(rows.rough[k, SHARPNESS, m] * rows.beta[m], 1.0)
            rows.rough[k, PENALTY, m] = min(rows.rough[k, PENALTY, m] * flatter, _MOST_PENALTY)
            rows.rough[k, SHARPNESS, m] = 1 / rows.beta[m]
            rows.rough[k, THRESHOLD, m] = rows.threshold[k, m] * GENEROUS


@leaf
def _fill_splits(model: Model, splits: Splits) -> None:
    first = SPLITS - len(splits.strong_share)
    for j in range(first, SPLITS):
        model.share[j] = model.rough_share[j] = splits.strong_share[j - first]
    model.share[ALONE] = 1.0
    for m in range(len(model.rows.beta)):
        model.efficiency[STRONG, ALONE, m] = efficiency = model.rows.efficiency[m]
        for j in range(first, SPLITS):
            for role, is_usable in (STRONG, splits.strong_rows), (WEAK, splits.weak_rows):
                if is_usable[j - first, m]:
                    model.efficiency[role, j, m] = efficiency
                    model.efficiency_by_split[role, m, j] = efficiency


class Format(NamedTuple):
    splits: Splits
    decodes: bool
    is_contiguous: bool


@routine
def make_model(request: Request, cell: Cell, rows: Rows, most: Floats, rules: Format) -> Model:
    """``most`` has, for each user, a rate that it cannot count more than. It changes ``rows``."""
    users, width = cell.nobody, rows.rough.shape[2]
    _make_generous(rows)
    model = Model(
        noise=_noises(request, cell),
        bandwidth=cell.bandwidth,
        residual=request.link.residual.copy(),
        share=np.zeros(SPLITS + 1),
        rough_share=np.zeros(SPLITS, np.float32),
        efficiency=np.zeros((2, SPLITS + 1, width), np.float32),
        efficiency_by_split=np.zeros((2, width, SPLITS), np.float32),
        decodes=rules.decodes,
        is_contiguous=rules.is_contiguous,
        rows=rows,
        demand=cell.demand,
        worths=make_worths(cell.demand, most, users),
        wants=np.empty(users, np.bool_),
        resent_row=np.full(users, -1, np.int32),
    )
    _fill_splits(model, rules.splits)
    for k in range(users):
        model.wants[k] = wants_rate(cell, k) and most[k] > 0
    resent = request.table.resent
    for x in range(len(resent)):
        model.resent_row[resent[x, RESENT_USER]] = resent[x, RESENT_MCS]
    return model


@routine
def with_worths(model: Model, worths: Worths) -> Model:
    """Compiled code has no ``_replace``."""
    return Model(
        noise=model.noise,
        bandwidth=model.bandwidth,
        residual=model.residual,
        share=model.share,
        rough_share=model.rough_share,
        efficiency=model.efficiency,
        efficiency_by_split=model.efficiency_by_split,
        decodes=model.decodes,
        is_contiguous=model.is_contiguous,
        rows=model.rows,
        demand=model.demand,
        worths=worths,
        wants=model.wants,
        resent_row=model.resent_row,
    )
