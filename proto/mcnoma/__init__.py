"""The contract that client and service share: problems, results, errors and the checker."""

from mcnoma._checker import CheckReport, check
from mcnoma._errors import (
    AccessError,
    DeadlineError,
    InvalidInputError,
    McnomaError,
    OverloadedError,
    SolverError,
    UnavailableError,
)
from mcnoma._options import Method, Options
from mcnoma._problem import Problem
from mcnoma._result import Allocation, AuditResult, Limit, Result, Termination

__all__ = [
    "AccessError",
    "Allocation",
    "AuditResult",
    "CheckReport",
    "DeadlineError",
    "InvalidInputError",
    "Limit",
    "McnomaError",
    "Method",
    "Options",
    "OverloadedError",
    "Problem",
    "Result",
    "SolverError",
    "Termination",
    "UnavailableError",
    "check",
]
