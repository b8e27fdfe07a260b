"""Whether a server honoured all of a problem.

From revision 4 of the schema, a server refuses what it does not know. Earlier ones ignore it, and
do not say which they are, so only their answers can show what they knew.
"""

import numpy as np
from grpc import StatusCode

from mcnoma import McnomaError, Problem, Result, check
from mcnoma.errors import error_for

_ROUNDING = 1e-6  # of an SINR


def honoured(problem: Problem, result: Result) -> Result:
    """``result``, unless its server was too old for the problem."""
    if not result.schema_revision and (error := too_old(problem, result)):
        raise error
    return result


def each_honoured(
    problems: list[Problem], outcomes: list[Result | McnomaError]
) -> list[Result | McnomaError]:
    """The same for a batch, in which an error takes its slot's place."""
    for at, outcome in enumerate(outcomes):
        if isinstance(outcome, Result) and not outcome.schema_revision:
            outcomes[at] = too_old(problems[at], outcome) or outcome
    return outcomes


def too_old(problem: Problem, result: Result) -> McnomaError | None:
    if (found := _ignored(problem, result)) is None:
        return None
    return error_for(
        StatusCode.FAILED_PRECONDITION,
        f"{found[0]}: the server ignored it, as it is older than revision {found[1]} of the "
        "schema. Upgrade the server.",
    )


def _ignored(problem: Problem, result: Result) -> tuple[str, int] | None:
    """A field that the answer does not follow, and the revision that brought it."""
    sent, shortfall = result.allocation, result.rate_shortfall
    if problem.grant_format is not None:
        return "grant_format", 5
    if problem.sinr_mapping is not None:
        return "sinr_mapping", 4
    if problem.num_antennas and sent.precoders is None:
        return "num_antennas", 3
    if problem.mcs_table is not None and sent.user_mcs is None:
        return "mcs_table", 2
    for block in problem.retransmissions:
        assert sent.user_mcs is not None
        if shortfall is None or result.user_rate[block.user] > 0:
            return "retransmissions", 3
        if sent.user_mcs[block.user] != block.mcs and shortfall[block.user] == 0:
            return "retransmissions", 3
    is_impaired = problem.evm or problem.residual_interference is not None
    if is_impaired and problem.mcs_table is None and not problem.num_antennas:
        assert sent.sinr is not None
        if np.any(sent.sinr > check(problem, sent).sinr * (1 + _ROUNDING)):
            return "evm" if problem.evm else "residual_interference", 2
    return None
