"""The contract that client and service share: problems, results, errors and the checker."""

from mcnoma.checker import CheckReport, check
from mcnoma.errors import (
    AccessError,
    DeadlineError,
    InvalidInputError,
    McnomaError,
    OverloadedError,
    SolverError,
    UnavailableError,
)
from mcnoma.options import Method, Options
from mcnoma.problem import Problem
from mcnoma.renamed import keep_importable
from mcnoma.result import Allocation, AuditResult, Limit, Result, Termination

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

keep_importable(__name__, "_checker", "_errors", "_options", "_problem", "_result")
