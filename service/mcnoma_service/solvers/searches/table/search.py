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
from mcnoma_service.solvers.searches.table.budget import Fitting, fit
from mcnoma_service.solvers.searches.table.grants import grants_in_use, least_missed
from mcnoma_service.solvers.searches.table.kicks import (
    FIT,
    KINDS,
    SHAKE,
    SUBCARRIER,
    Kick,
    drawn_kick,
)
from mcnoma_service.solvers.searches.table.moves import (
    MoveRule,
    Workspace,
    move,
    new_workspace,
    silence,
)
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


class Step(NamedTuple):
    """A sweep of moves, which may follow a kick."""

    seed: int  # of its order of users, and of its draws
    is_first: bool  # it starts from guessed levels, whose power says little of the price
    is_kick: bool
    may_keep_levels: bool  # when it is fitted to the budget, as a draw decides
    is_sure: bool  # no time limit cuts it


class _Kicked(NamedTuple):
    """The users who stay as a kick left them."""

    one: int
    other: int


@formula
def step_after(steps: int, is_sure: bool) -> Step:
    """The first few are plain sweeps, and the rest are kicks."""
    return Step(steps, steps == 0, steps >= TUNING.sweeps, steps > TUNING.sweeps, is_sure)


@formula
def later_sweep(seed: int) -> Step:
    return Step(seed, False, False, False, False)


@formula
def _least_price(search: Search) -> float:
    """Power is never quite free, so that none is wasted."""
    return float(SIGNIFICANT * search.prices[FIRST])


@leaf
def _pair_all(cell: Cell, schedule: Schedule, price: float, first: int) -> None:
    for x in range(first, first + len(cell.cap)):
        pair_anew(cell, schedule, scattered(x, len(cell.cap)), price, 1.0)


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
def _sweep(cell: Cell, search: Search, step: Step, fixed: _Kicked) -> bool:
    """Move every user but those ``fixed``. Returns whether it got to the end.

    With every grant in use, a newcomer joins, and then whoever is missed least must go.
    """
    trial, prices, users = search.trial, search.prices, cell.nobody
    links, few_grants, late = users * len(cell.cap), cell.grants < users, False
    for moved in range(users):
        k = scattered(_STRIDE * step.seed + moved, users)
        if moved % TUNING.clock_every == 0 or links > TUNING.sure_links:
            late = clock_s() >= cell.deadline_s
        if late and not (step.is_sure and moved * links < TUNING.sure_work):
            return False
        is_newcomer = few_grants and trial.level[k] == 0 and grants_in_use(trial) >= cell.grants
        too_late = is_newcomer and late and links > TUNING.sure_links
        if wants_rate(cell, k) and k != fixed.one and k != fixed.other and not too_late:
            least_gain = TUNING.challenge * prices[GRANT] if is_newcomer else 0.0
            move(cell, trial, k, MoveRule(prices[NOW], least_gain, step.is_kick), search.work)
            if is_newcomer and trial.level[k] > 0:
                _keep_to_grants(cell, search, cell.nobody)
        if not step.is_first or 2 * moved > users:
            spent = min(max(total(trial.power), TUNING.least_spent), TUNING.most_spent)
            steered = prices[NOW] * np.exp(
                TUNING.steering / max(users, 2 * TUNING.steering) * np.log(spent)
            )
            prices[NOW] = min(max(steered, _least_price(search)), ROUGH_MOST)
    return True


@leaf
def keep_if_best(cell: Cell, search: Search, step: Step) -> None:
    fitted, prices = search.fitted, search.prices
    copy_schedule(fitted, search.trial)
    first, may_step = draw(step.seed, FIT), True
    if step.may_keep_levels:
        first, may_step = first // 2, first % 2 == 0
    fit(cell, fitted, Fitting(prices[NOW], _least_price(search), first, may_step), search.by_user)
    profit_of(cell, fitted, 0.0)
    found = score(cell, fitted)
    if found.power <= 1 + SIGNIFICANT and beats(found, score(cell, search.best)):
        copy_schedule(search.best, fitted)
        prices[BEST] = prices[NOW]


@formula
def _kick(cell: Cell, search: Search, guide: Guide, seed: int) -> _Kicked:
    """Go back to the best schedule, at another price, and kick it."""
    trial, prices, i = search.trial, search.prices, draw(seed, SUBCARRIER) % len(cell.cap)
    copy_schedule(trial, search.best)
    if trial.layers == 2 and seed % KINDS == 0 and cell.resent[0, i] == cell.nobody:
        chosen = best_options(cell, guide.prices, i, search.lists)
        price, kick = guide.prices.power, Kick(chosen.strong, chosen.weak)
    else:
        shake = (TUNING.shake if seed % (KINDS - 1) else TUNING.wide_shake) * (
            2 * draw(seed, SHAKE) / MOST_DRAWN - 1
        )
        price = prices[BEST] * np.exp(shake - TUNING.shake_bias * abs(shake))
        kick = drawn_kick(cell, trial, i, price, seed)
    price = prices[NOW] = min(max(price, _least_price(search)), ROUGH_MOST)
    for k, level in kick:
        if k != cell.nobody:
            silence(cell, trial, k, price, search.work)
            set_level(cell, trial, k, level)
    pair_anew(cell, trial, i, price, 1.0)
    _pair_all(cell, trial, price, seed)
    _keep_to_grants(cell, search, kick.one.user)
    return _Kicked(kick.one.user, kick.other.user)


@leaf
def take_step(cell: Cell, search: Search, guide: Guide, step: Step) -> bool:
    """Returns whether there is time left.

    After a kick, the others first adapt to the kicked users, and then all of them move. A sweep
    that the clock cuts is thrown away, since a longer search would never see that schedule.
    """
    free = _Kicked(cell.nobody, cell.nobody)
    fixed = _kick(cell, search, guide, step.seed - TUNING.sweeps) if step.is_kick else free
    while True:
        if _sweep(cell, search, step, fixed) or step.is_sure:
            keep_if_best(cell, search, step)
        in_time = clock_s() < cell.deadline_s
        if fixed == free or not (in_time or step.is_sure):
            return in_time
        fixed = free
