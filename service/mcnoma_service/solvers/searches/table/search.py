"""The search: sweeps of moves while the price of power follows the power spent, and then kicks."""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import SIGNIFICANT
from mcnoma_service.solvers.core.slot import total
from mcnoma_service.solvers.core.subcarriers import MOST_DRAWN, draw, scattered
from mcnoma_service.solvers.links.table.cell import ROUGH_MOST, Cell, wants_rate
from mcnoma_service.solvers.links.table.relaxation import Lists, Prices, best_options, new_lists
from mcnoma_service.solvers.searches.table.budget import fit
from mcnoma_service.solvers.searches.table.grants import grants_in_use, least_missed
from mcnoma_service.solvers.searches.table.kicks import (
    FIT,
    KINDS,
    SHAKE,
    SUBCARRIER,
    Kick,
    drawn_kick,
)
from mcnoma_service.solvers.searches.table.moves import Workspace, move, new_workspace, silence
from mcnoma_service.solvers.searches.table.pairing import pair_anew
from mcnoma_service.solvers.searches.table.schedule import (
    Schedule,
    beats,
    copy_schedule,
    empty_schedule,
    profit_of,
    score,
    set_level,
)
from mcnoma_service.solvers.searches.table.starts import (
    first_price,
    schedule_greedily,
    set_first_levels,
)
from mcnoma_service.solvers.searches.table.tuning import TUNING

# Places in ``Search.prices``.
FIRST, NOW, BEST, GRANT = range(4)
_STRIDE = 5  # each sweep starts this many users after the last one did


class Search(NamedTuple):
    best: Schedule  # always within the budget
    trial: Schedule
    fitted: Schedule
    work: Workspace
    lists: Lists  # working memory for the relaxation
    by_user: Floats  # working memory
    prices: Floats  # of power: at first, now and at ``best``; and what the weakest grant earns


class Guide(NamedTuple):
    """The best bound so far, which some kicks follow."""

    prices: Prices
    bound: float


@formula
def _least_price(search: Search) -> float:
    """Power is never quite free, so that none is wasted."""
    return float(SIGNIFICANT * search.prices[FIRST])


@leaf
def _pair_all(cell: Cell, schedule: Schedule, price: float, first: int) -> None:
    for turn in range(first, first + len(cell.cap)):
        pair_anew(cell, schedule, scattered(turn, len(cell.cap)), price, 1.0)


@routine
def begin(cell: Cell, layers: int) -> Search:
    best, trial = empty_schedule(cell, layers), empty_schedule(cell, layers)
    schedule_greedily(cell, best)
    price, prices = first_price(cell, score(cell, best).value), np.zeros(GRANT + 1)
    prices[FIRST] = prices[NOW] = prices[BEST] = price
    set_first_levels(cell, trial)
    _pair_all(cell, trial, price, 0)
    fitted, by_user = empty_schedule(cell, layers), np.zeros(cell.nobody + 1)
    return Search(best, trial, fitted, new_workspace(cell), new_lists(cell), by_user, prices)


@leaf
def _keep_to_grants(cell: Cell, search: Search, spared: int) -> None:
    trial, price = search.trial, search.prices[NOW]
    while grants_in_use(trial) > cell.grants:
        k = least_missed(cell, trial, price, spared, search.by_user)
        search.prices[GRANT] = max(search.by_user[k], 0.0) if k != cell.nobody else 0.0
        silence(cell, trial, k if k != cell.nobody else spared, price, search.work)


@leaf
def _sweep(cell: Cell, search: Search, turn: int, fixed: tuple[int, int], sure: bool) -> bool:
    """Move every user but those ``fixed``. Returns whether there is time left.

    With every grant in use, a newcomer joins, and then whoever is missed least must go.
    """
    trial, prices, users = search.trial, search.prices, cell.nobody
    links, few_grants, late = users * len(cell.cap), cell.grants < users, False
    for step in range(users):
        k = scattered(_STRIDE * turn + step, users)
        if step % TUNING.clock_every == 0 or links > TUNING.sure_links:
            late = clock_s() >= cell.deadline_s
        if late and not (sure and step * links < TUNING.sure_work):
            return False
        is_newcomer = few_grants and trial.level[k] == 0 and grants_in_use(trial) >= cell.grants
        too_late = is_newcomer and late and links > TUNING.sure_links
        if wants_rate(cell, k) and k != fixed[0] and k != fixed[1] and not too_late:
            least_gain = TUNING.challenge * prices[GRANT] if is_newcomer else 0.0
            move(cell, trial, k, (prices[NOW], least_gain), turn >= TUNING.sweeps, search.work)
            if is_newcomer and trial.level[k] > 0:
                _keep_to_grants(cell, search, cell.nobody)
        if turn > 0 or 2 * step > users:
            spent = min(max(total(trial.power), TUNING.least_spent), TUNING.most_spent)
            steered = prices[NOW] * np.exp(
                TUNING.steering / max(users, 2 * TUNING.steering) * np.log(spent)
            )
            prices[NOW] = min(max(steered, _least_price(search)), ROUGH_MOST)
    return clock_s() < cell.deadline_s


@leaf
def keep_if_best(cell: Cell, search: Search, turn: int) -> None:
    fitted, prices = search.fitted, search.prices
    copy_schedule(fitted, search.trial)
    drawn = draw(turn, FIT) * (2 if turn <= TUNING.sweeps else 1)
    fit(cell, fitted, (prices[NOW], _least_price(search)), drawn, search.by_user)
    profit_of(cell, fitted, 0.0)
    found = score(cell, fitted)
    if found.power <= 1 + SIGNIFICANT and beats(found, score(cell, search.best)):
        copy_schedule(search.best, fitted)
        prices[BEST] = prices[NOW]


@formula
def _kick(cell: Cell, search: Search, guide: Guide, turn: int) -> tuple[int, int]:
    """Go back to the best schedule, at another price, and kick it. Returns the kicked users."""
    trial, prices, i = search.trial, search.prices, draw(turn, SUBCARRIER) % len(cell.cap)
    copy_schedule(trial, search.best)
    if trial.layers == 2 and turn % KINDS == 0 and cell.resent[0, i] == cell.nobody:
        chosen = best_options(cell, guide.prices, i, search.lists)
        price, kick = guide.prices.power, Kick(chosen.strong, chosen.weak)
    else:
        shake = (TUNING.shake if turn % (KINDS - 1) else TUNING.wide_shake) * (
            2 * draw(turn, SHAKE) / MOST_DRAWN - 1
        )
        price = prices[BEST] * np.exp(shake - TUNING.shake_bias * abs(shake))
        kick = drawn_kick(cell, trial, i, price, turn)
    price = prices[NOW] = min(max(price, _least_price(search)), ROUGH_MOST)
    for k, level in kick:
        if k != cell.nobody:
            silence(cell, trial, k, price, search.work)
            set_level(cell, trial, k, level)
    pair_anew(cell, trial, i, price, 1.0)
    _pair_all(cell, trial, price, turn)
    _keep_to_grants(cell, search, kick.one[0])
    return kick.one[0], kick.other[0]


@leaf
def take_step(cell: Cell, search: Search, guide: Guide, turn: int, sure: bool) -> bool:
    """A sweep or, after the first few, a kick. Returns whether there is time left.

    After a kick, the others first adapt to the kicked users, and then all of them move.
    """
    free = cell.nobody, cell.nobody
    fixed = _kick(cell, search, guide, turn - TUNING.sweeps) if turn >= TUNING.sweeps else free
    while True:
        in_time = _sweep(cell, search, turn, fixed, sure)
        keep_if_best(cell, search, turn)
        if fixed == free or not (in_time or sure):
            return in_time
        fixed = free
