"""From a first allocation to the best one found: a start from the relaxation, then local search."""

import math
from typing import NamedTuple

from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.clock import compiled_clock_s
from mcnoma_service.solvers.core.intrinsics import int64
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.slot import total
from mcnoma_service.solvers.core.stop import Stop, gap_closed, limit_hit
from mcnoma_service.solvers.core.subcarriers import draw, scattered
from mcnoma_service.solvers.link.table.cell import ALONE, Cell
from mcnoma_service.solvers.link.table.moves import (
    Workspace,
    grants_in_use,
    improve_user,
    keep_to_grants,
    new_workspace,
)
from mcnoma_service.solvers.link.table.proof import LEAST_PRICE, Proof, prove
from mcnoma_service.solvers.link.table.schedule import (
    Schedule,
    beats,
    best_pair,
    copy_schedule,
    empty_schedule,
    fit,
    pair_anew,
    place,
    score,
    set_level,
)

# Effort is counted in steps, not time, so that the same request gives the same answer.
_KICK_WORK, _MOST_PATIENCE = 4000, 100
_PROOF_TIME = 0.4  # the most of a time limit that goes to the bound
_PROGRESS = 1.5e-3  # a smaller gain does not renew the search's patience


class Found(NamedTuple):
    best: Schedule
    proof: Proof
    iterations: int
    hurried: bool  # the time limit cut the bound's search short


class _Search(NamedTuple):
    """What stays the same object throughout."""

    best: Schedule  # always within the budget
    trial: Schedule
    fitted: Schedule
    work: Workspace
    least_price: float


@leaf
def first_price(cell: Cell) -> float:
    """About what a watt is worth when the best users share the power equally."""
    price, equal = 0.0, 1 / len(cell.cap)
    for i in range(len(cell.cap)):
        most = 0.0
        for k in range(cell.nobody):
            most = max(most, cell.demand.weight[k] * equal / (equal + 2 * cell.noise[k, i]))
        price += 0.6 * most * cell.bandwidth[i]
    return max(price, 1e-30)


@leaf
def _level_at(cell: Cell, k: int, snr: float) -> int:
    """The highest level that user ``k`` could decode alone, or else the lowest."""
    level = 1
    while level + 1 < len(cell.rate) and cell.needs[k, level + 1, ALONE] <= snr:
        level += 1
    return level


@routine
def _first_allocation(cell: Cell, schedule: Schedule, price: float) -> None:
    """Equal powers, with each user at the level that its mean channel bears."""
    subcarriers = len(cell.cap)
    for k in range(cell.nobody):
        snr = 0.0
        for i in range(subcarriers):
            snr += min(cell.cap[i], 1 / subcarriers) / cell.noise[k, i] / subcarriers
        schedule.level[k] = _level_at(cell, k, snr)
    for turn in range(subcarriers):
        i = scattered(turn, subcarriers)
        most_power = min(cell.cap[i], 1 / subcarriers)
        place(cell, schedule, i, best_pair(cell, schedule, i, 0.3 * price, most_power))
    if cell.grants < cell.nobody:
        keep_to_grants(cell, schedule, price, -1)
        fit(cell, schedule, price, LEAST_PRICE * price, 0)


@leaf
def _median_level(votes: Floats) -> int:
    level, left = 0, total(votes) / 2 - votes[0]
    while left > 0 and level + 1 < len(votes):
        level += 1
        left -= votes[level]
    return level


@routine
def _pair_again(cell: Cell, schedule: Schedule, price: float, first: int, favourite: int) -> None:
    for turn in range(first, first + len(cell.cap)):
        pair_anew(cell, schedule, scattered(turn, len(cell.cap)), price)
    keep_to_grants(cell, schedule, price, favourite)


@leaf
def _sweep(cell: Cell, search: _Search, price: float, seed: int) -> None:
    """Improve each user whose places have changed."""
    trial = search.trial
    for turn in range(seed, seed + cell.nobody):
        k = scattered(turn, cell.nobody)
        if trial.changed[k] and compiled_clock_s() < cell.deadline_s:
            if trial.level[k] > 0 or grants_in_use(trial) < cell.grants:
                improve_user(cell, trial, k, price, seed, search.work)
            trial.changed[k] = 0


@leaf
def _keep_if_best(cell: Cell, search: _Search, price: float, seed: int) -> None:
    """Fit a copy of the trial to the budget, unless it could not win even at ``price``."""
    trial, best = score(cell, search.trial), score(cell, search.best)
    hopeful = trial.value + max(price * (1 - trial.power), 0.7 * price * (1 - trial.power))
    if best.shortfall > 0 or hopeful >= best.value:
        copy_schedule(search.fitted, search.trial)
        fit(cell, search.fitted, price, search.least_price, seed)
        if beats(score(cell, search.fitted), best):
            copy_schedule(search.best, search.fitted)


@formula
def _steered(search: _Search, price: float, strength: float) -> float:
    """The price, moved towards the one at which the trial would spend the budget."""
    spent = min(max(total(search.trial.power), 0.1), 10.0)
    return max(price * math.exp(strength * math.log(spent)), search.least_price)


@leaf
def _kick(cell: Cell, trial: Schedule, proof: Proof, turn: int) -> int:
    """Change two users' levels at once, which no single move would. Returns one of them."""
    i, kind, top = draw(turn, 0) % len(cell.cap), turn % 6, len(cell.rate) - 1
    step = (1 + draw(turn, 1) % 2 * (draw(turn, 2) % 4)) * (draw(turn, 3) % 2 * 2 - 1)
    pair, kicked = (int64(trial.user[0, i]), int64(trial.user[1, i])), cell.nobody
    for m in range(2):
        k, anyone = pair[m], draw(turn, 4 + m) % cell.nobody
        if kind == 0:  # any two, by a few levels
            k, level = anyone, max(trial.level[anyone] + (step if m else draw(turn, 6) % 3 - 1), 1)
        elif kind == 1:  # a pair: one up and the other down
            level = max(trial.level[k] + (step if m else -step), 1)
        elif kind == 2:  # what the relaxation chose here
            k, level = int64(proof.user[m, i]), int64(proof.level[m, i])
        elif kind == 3:  # a pair leaves, to come back as it can
            level = 0
        elif kind == 5 and m == 0:  # one steps down, to make room for the next
            k, level = pair[0], max(trial.level[pair[0]] - abs(step), 1)
        else:  # anyone, at a level that some likely power would bear
            power = min(cell.cap[i], 3 / len(cell.cap)) * 0.6 ** (
                draw(turn, 6 + m) % (8 if kind == 4 else 3)
            )
            k, level = anyone, _level_at(cell, anyone, power / cell.noise[anyone, i])
        if k != cell.nobody:
            kicked = k
            set_level(cell, trial, k, min(level, top))
    return kicked


@leaf
def _patience(cell: Cell, best: Schedule) -> int:
    """How many kicks in a row may fail. Small slots need the most, and there they cost least."""
    scheduled = 0
    for rate in best.user_rate:
        scheduled += rate > 1e-9
    unmet = score(cell, best).shortfall > 0
    kicks = max(_KICK_WORK / (len(cell.cap) * (scheduled + 2)) - 2, 0.0)
    return int(min(kicks * 4 + 4 if unmet else kicks, _MOST_PATIENCE))


@routine
def _start_from_votes(cell: Cell, search: _Search, proof: Proof) -> float:
    """Each user starts at its median level in the relaxation. Returns the price of power."""
    trial, price = search.trial, proof.prices.power
    for k in range(cell.nobody):
        trial.level[k], trial.changed[k] = _median_level(proof.votes[k]), 1
    _pair_again(cell, trial, price, 0, -1)
    _sweep(cell, search, price, 0)
    if compiled_clock_s() < cell.deadline_s:
        price = _steered(search, price, 0.5)
        _pair_again(cell, trial, price, 0, -1)
        _sweep(cell, search, price, 1)
    _keep_if_best(cell, search, price, 0)
    return price


@routine
def find_schedule(cell: Cell, layers: int, stop: Stop) -> Found:
    """An iteration is a round of the bound, or a kick."""
    price, best = first_price(cell), empty_schedule(cell, layers)
    _first_allocation(cell, best, price)
    trial, fitted = empty_schedule(cell, layers), empty_schedule(cell, layers)
    work = new_workspace(cell, layers)
    search = _Search(best, trial, fitted, work, LEAST_PRICE * price)
    now_s = compiled_clock_s()
    hurried = Stop(0.0, now_s + _PROOF_TIME * (stop.deadline_s - now_s), stop.max_iterations)
    proof = prove(cell, layers, price, hurried)
    was_hurried = compiled_clock_s() >= hurried.deadline_s
    if compiled_clock_s() < stop.deadline_s:
        price = _start_from_votes(cell, search, proof)

    turn, failures, found = 0, 0, score(cell, best)
    while failures < _patience(cell, best) and not limit_hit(stop, proof.rounds + turn):
        if found.shortfall == 0 and gap_closed(stop, found.value, proof.bound):
            break
        copy_schedule(trial, best)
        for k in range(cell.nobody):
            if cell.grants < cell.nobody and trial.user_rate[k] < 1e-9:
                set_level(cell, trial, k, 0)  # which frees its grant
        shaken = price * math.exp((1.2 if turn % 12 > 9 else 0.3) * (draw(turn, 8) / 2**29 - 1))
        kicked = _kick(cell, trial, proof, turn)
        _pair_again(cell, trial, shaken, draw(turn, 9), kicked)
        trial.changed[kicked] = 0
        _keep_if_best(cell, search, shaken, draw(turn, 10))
        _sweep(cell, search, shaken, draw(turn, 11))
        _sweep(cell, search, shaken, draw(turn, 12))
        _keep_if_best(cell, search, shaken, draw(turn, 13))
        price, turn, before, found = (
            _steered(search, price, 0.2),
            turn + 1,
            found,
            score(cell, best),
        )
        gained = found.shortfall < before.shortfall or found.value > before.value * (1 + _PROGRESS)
        failures = 0 if gained else failures + 1
    return Found(best, proof, proof.rounds + turn, was_hurried)
