"""The contract that client and service share: problems, results, errors and the checker."""

import sys

from mcnoma.checker import check
from mcnoma.errors import (
    AccessError,
    DeadlineError,
    InvalidInputError,
    McnomaError,
    OverloadedError,
    SolverError,
    UnavailableError,
)
from mcnoma.grants import Grant
from mcnoma.judging import CheckReport
from mcnoma.mcs import McsTable
from mcnoma.options import Method, Options
from mcnoma.problem import Problem
from mcnoma.result import Allocation, AuditResult, Limit, Result, Termination
from mcnoma.retransmission import Retransmission

__version__ = "0.1.0"

__all__ = [
    "AccessError",
    "Allocation",
    "AuditResult",
    "CheckReport",
    "DeadlineError",
    "Grant",
    "InvalidInputError",
    "Limit",
    "McnomaError",
    "McsTable",
    "Method",
    "Options",
    "OverloadedError",
    "Problem",
    "Result",
    "Retransmission",
    "SolverError",
    "Termination",
    "UnavailableError",
    "check",
]

# Pickles name the modules that used to define these.
for _old in "checker", "errors", "options", "problem", "result":
    sys.modules[f"{__name__}._{_old}"] = sys.modules[__name__]
