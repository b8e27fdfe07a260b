"""Recompute any allocation's rates and constraints. Shares no code with the solvers."""

from mcnoma.judging import CheckReport, Judgement, Places, judge_places
from mcnoma.problem import Problem, require_problem
from mcnoma.result import Allocation, as_arrays


def check(problem: Problem, allocation: Allocation) -> CheckReport:
    """Judge ``allocation`` by the definition of ``problem``.

    Layers may come in any order: users cancel in order of gain over noise, and those equal to
    within 1e-12 in layer order. Limits hold within 1e-6 of themselves. A rate above its ceiling
    is wasted, which is no violation. A place with an illegal user or power earns nothing.

    With an MCS table, a place below its user's threshold is a violation, and earns nothing. If the
    allocation states no ``user_mcs``, each user is credited the best MCS that all its places reach.
    With a ``sinr_mapping``, a block's effective SINR stands for that of each of its places.
    A retransmission keeps its own MCS, earns nothing, and has its combining gain in its SINR.

    With a ``grant_format``, the layers' own order counts: the first has the strong user. Each rule
    of the format that is broken is a violation.

    With antennas, users cancel within a beam, and the other beams count as noise.

    Raises:
        InvalidInputError: The allocation is not layers x subcarriers [x beams], ``user_mcs`` does
            not fit the users and the table, or a precoder is not of unit norm.

    Example:
        >>> problem = Problem([[10], [1]], noise_power_w=1, power_budget_w=4)
        >>> check(problem, Allocation(users=[[0]], power_w=[[5]])).violations
        ('power_budget_w is 4, but 5 W is spent',)
    """
    return judge(problem, allocation).report


def judge(problem: Problem, allocation: Allocation) -> Judgement:
    """``check``, with what is needed to act on its findings."""
    require_problem(problem)
    given = as_arrays(allocation, problem.num_subcarriers, problem.num_antennas)
    return judge_places(
        problem, Places(given.users, given.power_w, None, given.user_mcs, given.precoders)
    )
