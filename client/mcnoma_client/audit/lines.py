"""Writing the JSON Lines that ``mcnoma audit`` reads."""

import json

from google.protobuf import json_format

from mcnoma import Allocation, Options, Problem
from mcnoma.problem import require_problem
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.wire import encode


def audit_line(problem: Problem, allocation: Allocation, options: Options | None = None) -> str:
    """One slot as a line of JSON, with its newline. ``mcnoma audit`` reads a file of them.

    Args:
        problem: The slot.
        allocation: What any scheduler made of it. It need not be feasible.
        options: How to audit it. The command's flags come before these.

    Raises:
        InvalidInputError: The allocation does not fit the problem, as for ``check``.

    Example:
        >>> problem = Problem([[10], [1]], noise_power_w=1, power_budget_w=4, weights=[1, 2])
        >>> with open("slots.jsonl", "a") as log:
        ...     _ = log.write(audit_line(problem, Allocation.from_power(problem, [[4], [0]])))
    """
    require_problem(problem)
    message = pb.AuditRequest.FromString(encode.audit_request(problem, allocation, options))
    return json.dumps(json_format.MessageToDict(message, preserving_proto_field_name=True)) + "\n"
