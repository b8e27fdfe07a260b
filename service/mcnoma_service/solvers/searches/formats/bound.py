"""A bound for any sets of subcarriers: that of flat power, at the format's own splits.

It lets every place choose its users and its row for itself, and either user of a pair be strong.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats
from mcnoma.validate import FEASIBILITY_TOLERANCE
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.stop import limit_hit
from mcnoma_service.solvers.links.impairments import Impairments
from mcnoma_service.solvers.links.table.cell import Cell
from mcnoma_service.solvers.searches.flat.prices import first_prices, lower_the_bound, within_grants
from mcnoma_service.solvers.searches.flat.splits import Spans, make_splits
from mcnoma_service.solvers.searches.flat.tuning import TUNING
from mcnoma_service.solvers.searches.formats.job import Job
from mcnoma_service.solvers.searches.formats.model import SPLITS, Model
from mcnoma_service.solvers.searches.formats.search import IMPOSSIBLE
from mcnoma_service.solvers.searches.table.eesm.resend import Blocks
from mcnoma_service.solvers.searches.table.proof import Reach


class FlatSlot(NamedTuple):
    """The slot as the engine for flat power has it."""

    cell: Cell
    link: Impairments
    blocks: Blocks
    highest: Floats  # each user's SINR
    reach: Reach


@routine
def _spans_of(model: Model) -> Spans:
    """Each split, within the checker's tolerance. The first span begins at 0, for a user alone."""
    bottom, top = np.zeros(SPLITS), np.zeros(SPLITS)
    for j in range(SPLITS):
        top[j] = model.share[j] * (1 + 2 * FEASIBILITY_TOLERANCE)
        bottom[j] = model.share[j] * (1 - 2 * FEASIBILITY_TOLERANCE) if j else 0.0
    return Spans(bottom, top, False)


@routine
def bound_by_places(flat: FlatSlot, job: Job) -> float:
    """In the worths' unit. It is infinite if time runs out first."""
    (cell, link, blocks, highest, reach), model = flat, job.model
    most, spans = reach.demand.ceiling, _spans_of(model)
    splits = make_splits(cell, link, model.rows, blocks, highest, most, job.layers, spans)
    if limit_hit(job.stop, 0):
        return np.inf
    rounds = TUNING.rounds + (TUNING.long_rounds if job.effort.is_long else 0)
    pricing = lower_the_bound(first_prices(splits, reach), splits, rounds, job.stop.deadline_s)
    if pricing.impossible:
        return IMPOSSIBLE
    return min(pricing.bound, within_grants(pricing.demand, reach.grants)) / model.worths.unit
