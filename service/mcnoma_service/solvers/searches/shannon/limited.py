"""Floors and ceilings with Shannon rates on a real link.

Pacing makes the pairings, and ``powers`` finishes them. The search without limits, with prices for
weights, gives the bound and one more pairing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_service.solvers.core.jit import kernel, routine
from mcnoma_service.solvers.core.slot import Posed, Slot, assign, normalise
from mcnoma_service.solvers.core.stop import Stop, limit_hit
from mcnoma_service.solvers.core.subcarriers import draw
from mcnoma_service.solvers.links.impairments import Impairments
from mcnoma_service.solvers.prices.demand import Demand, floors_cost, limit_terms, step_prices
from mcnoma_service.solvers.searches.limits.model import (
    Model,
    Plan,
    is_drained,
    make_model,
    rough_bound,
)
from mcnoma_service.solvers.searches.limits.outcome import Outcome, Progress, ended, is_better
from mcnoma_service.solvers.searches.limits.pacing import Pass, first_plan, pace, steady_prices
from mcnoma_service.solvers.searches.shannon.powers import best_powers
from mcnoma_service.solvers.searches.shannon.search import Shared, search_box
from mcnoma_service.solvers.searches.shannon.solve import publish_shared, whole_box
from mcnoma_service.solvers.solution import Solution, with_layers

_MOST_ROUNDS, _MOST_RESTARTS, _RESTART_WORK = 24, 40, 200
_GOOD_GAP = 1e-3


class _Proof(NamedTuple):
    bound: float
    impossible: bool
    start: Plan  # the best bound's allocation and prices; it ignores the limits, and has no merit
    rounds: int


@routine
def _as_start(shared: Shared, layers: int, price: Floats) -> Plan:
    shape = shared.user.shape[1], layers
    members, share = np.full(shape, -1, np.int32), np.zeros(shape)
    for i in range(shape[0]):
        for m in range(1 + (shared.user[0, i] != shared.user[1, i])):
            members[i, m], share[i, m] = shared.user[m, i], shared.share[m, i]
    return Plan(members, share, price.copy(), -np.inf, np.inf, 1.0)


@routine
def _crossed(plan: Plan, other: Plan, turn: int) -> Plan:
    """A start that is ``plan``, but for a subcarrier or two that are as in ``other``."""
    members, share = plan.members.copy(), plan.share.copy()
    for index in range(1 + turn % 2):
        i = draw(turn, 1 + index) % len(members)
        assign(members[i], other.members[i])
        assign(share[i], other.share[i])
    return Plan(members, share, plan.price, -np.inf, np.inf, 1.0)


@routine
def _prove(model: Model, slot: Slot, link: Impairments, start: Plan, stop: Stop) -> _Proof:
    price, stride = start.price.copy(), np.zeros(len(slot.weight))
    priced, box = Slot(slot.strength, price[:-1], *slot[2:]), whole_box(slot)
    bound, impossible, rounds, moved = np.inf, False, 0, np.inf
    while rounds < _MOST_ROUNDS and moved > 2e-3 and not (impossible or limit_hit(stop, rounds)):
        found, rounds = search_box(priced, link, box, Stop(1e-3, stop.deadline_s, 4)), rounds + 1
        impossible, price[-1] = (
            found.bound < floors_cost(model.demand, price),
            max(found.price, model.least_cost),
        )
        if found.bound + limit_terms(model.demand, price, True) < bound:
            bound = found.bound + limit_terms(model.demand, price, True)
            start = _as_start(found.best, slot.layers, price)
        moved = step_prices(model.demand, found.best.user_rate, price, stride)
    return _Proof(bound, impossible, start, rounds)


@kernel
def _search(fields: tuple[tuple[Any, ...], ...], rule: tuple[Any, ...]) -> tuple[Any, ...]:
    """An iteration is a round of the bound, or a fresh pass."""
    slot, limits, stop = normalise(Posed(*fields[0])), Demand(*fields[1]), Stop(*rule)
    model, link = make_model(slot, limits), Impairments(*fields[2])
    plan = first_plan(model, link, stop.deadline_s)
    plan = best_powers(model, link, plan, plan, stop.deadline_s)
    bound = rough = rough_bound(model, plan.price)
    price, impossible, used = plan.price, model.hopeless, 1
    if not (is_drained(model, plan) or limit_hit(stop, used)):
        start = Plan(
            plan.members, plan.share, steady_prices(model, link, price, stop.deadline_s), *plan[3:]
        )
        proof = _prove(
            model, slot, link, start, Stop(0.0, stop.deadline_s, stop.max_iterations - used)
        )
        bound, impossible, used = (
            min(bound, proof.bound),
            impossible or proof.impossible,
            used + proof.rounds,
        )
        plan = best_powers(model, link, proof.start, plan, stop.deadline_s)
        price = proof.start.price

    for turn in range(min(1 + _RESTART_WORK // len(slot.cap), _MOST_RESTARTS)):
        value = plan.merit + model.ceiling_value
        if limit_hit(stop, used) or value >= bound * (1 - max(_GOOD_GAP, stop.tolerance)):
            break
        shaken, spread = price.copy(), 0.3 * (turn % 4)
        for k in range(len(price) - 1):
            shaken[k] *= math.exp(spread * (draw(turn * len(price) + k, 0) / 2**29 - 1))
        paced = pace(
            model,
            link,
            Pass(
                shaken,
                0.03 + 0.2 * (turn % 3),
                3,
                1.0 if turn % 4 == 1 else np.inf,
                turn,
                stop.deadline_s,
            ),
        )
        plan = best_powers(model, link, paced, plan, stop.deadline_s)
        for part in range(3 * turn, 3 * turn + 3):
            plan = best_powers(model, link, _crossed(plan, paced, part), plan, stop.deadline_s)
        used += 1

    user, share = np.full((2, len(slot.cap)), 0, np.int32), np.zeros((2, len(slot.cap)))
    for i in range(len(slot.cap)):
        for m in range(slot.layers):
            user[m, i], share[m, i] = plan.members[i, m], plan.share[i, m]
    published = publish_shared(slot, link, user, share, bound)
    return ended(slot, limits, published, stop, Progress(used, impossible, rough))


def _search_once(link: Impairments, problem: Posed, limits: Demand, stop: Stop) -> Outcome:
    solution, *rest = _search((problem[:], limits[:], link[:]), stop[:])
    return Outcome(Solution(*solution), *rest)


def search_shannon(link: Impairments, problem: Posed, limits: Demand, stop: Stop) -> Outcome:
    found = _search_once(link, problem, limits, stop)
    paired = found.solution
    if problem.layers == 1 or paired.limit or paired.floors_impossible:
        return found
    unpaired = _search_once(link, problem._replace(layers=1), limits, stop)  # pairing may not pay
    if not is_better(unpaired, found):
        return found
    solution = with_layers(unpaired.solution, 2)._replace(
        upper_bound=max(paired.upper_bound, unpaired.solution.weighted_sum_rate),
        floors_impossible=False,
    )
    return Outcome(solution, unpaired.shortfall, found.rough_bound)
