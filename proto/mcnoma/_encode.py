"""Python objects to the schema's messages, as bytes."""

from mcnoma._errors import McnomaError
from mcnoma._options import DEFAULT_OPTIONS, Options
from mcnoma._problem import Problem, constant
from mcnoma._result import Allocation, AuditResult, Result, allocation_arrays
from mcnoma._validate import check_slot_label
from mcnoma._wire import delimited, doubles, sint32s
from mcnoma.v1 import allocator_pb2 as pb

# Encoded messages concatenate, so scalars go through the stubs and arrays are appended as bytes.


def _problem(problem: Problem) -> bytes:
    subcarriers = problem.num_subcarriers
    csi = pb.Csi(
        num_users=problem.num_users, num_subcarriers=subcarriers, kind=pb.CSI_KIND_POWER_GAIN
    )
    parts = [
        delimited(1, csi.SerializeToString() + doubles(4, problem.gain)),
        doubles(2, problem.noise_power_w),
        pb.Problem(
            power_budget_w=problem.power_budget_w,
            max_users_per_subcarrier=problem.max_users_per_subcarrier,
        ).SerializeToString(),
        doubles(6, problem.weights),
    ]
    for field, values, default in (
        (8, problem.subcarrier_power_cap_w, constant(subcarriers, float("inf"))),
        (9, problem.subcarrier_bandwidth_hz, constant(subcarriers, 1.0)),
        (10, problem.min_rate, None),
        (11, problem.max_rate, None),
    ):
        if values is not None and values is not default:
            parts.append(doubles(field, values))
    return b"".join(parts)


def _options(field: int, options: Options | None) -> bytes:
    if options is None or options is DEFAULT_OPTIONS:
        return b""
    message = pb.Options(
        method=f"METHOD_{options.method.name}" if options.method else None,
        relative_gap_tolerance=options.relative_gap_tolerance,
        time_limit_us=options.time_limit_us,
        max_iterations=options.max_iterations,
        seed=options.seed,
    )
    return delimited(field, message.SerializeToString())


def _allocation(allocation: Allocation) -> bytes:
    users, power_w, sinr = allocation.users, allocation.power_w, allocation.sinr
    layers = []
    for m in range(len(users)):
        layer = sint32s(1, users[m]) + doubles(2, power_w[m])
        layers.append(delimited(1, layer if sinr is None else layer + doubles(3, sinr[m])))
    return b"".join(layers)


def request(
    problem: Problem, options: Options | None = None, cell_id: str = "", slot: int = 0
) -> bytes:
    """An ``AllocateRequest``."""
    encoded = delimited(1, _problem(problem)) + _options(2, options)
    if cell_id == "" and slot == 0:
        return encoded
    check_slot_label(cell_id, slot)
    return encoded + pb.AllocateRequest(cell_id=cell_id, slot=int(slot)).SerializeToString()


def response(result: Result) -> bytes:
    """An ``AllocateResponse``."""
    scalars = pb.AllocateResponse(
        cell_id=result.cell_id,
        slot=result.slot,
        method=result.method,  # type: ignore[arg-type]
        weighted_sum_rate=result.weighted_sum_rate,
        upper_bound=result.upper_bound,
        relative_gap=result.relative_gap,
        termination=result.termination,  # type: ignore[arg-type]
        limit=result.limit,  # type: ignore[arg-type]
        iterations=result.iterations,
        solve_seconds=result.solve_seconds,
        warnings=result.warnings or None,
    )
    return (
        scalars.SerializeToString()
        + delimited(4, _allocation(result.allocation))
        + doubles(5, result.user_rate)
        + (b"" if result.rate_shortfall is None else doubles(14, result.rate_shortfall))
    )


def answered(encoded_response: bytes) -> bytes:
    """The ``SlotOutcome`` of an answered slot."""
    return delimited(1, encoded_response)


def failed(error: McnomaError, cell_id: str, slot: int) -> bytes:
    """The ``SlotOutcome`` of a slot without an answer."""
    detail = pb.SlotError(code=error.code.value[0], message=str(error), cell_id=cell_id, slot=slot)
    return pb.SlotOutcome(error=detail).SerializeToString()


def batch(items: list[bytes]) -> bytes:
    """An ``AllocateBatchRequest`` of requests, or an ``AllocateBatchResponse`` of outcomes."""
    return b"".join([delimited(1, item) for item in items])


def audit_request(problem: Problem, allocation: Allocation, options: Options | None) -> bytes:
    """An ``AuditRequest``."""
    checked = Allocation(*allocation_arrays(allocation, problem.num_subcarriers))
    return (
        delimited(1, _problem(problem)) + delimited(2, _allocation(checked)) + _options(3, options)
    )


def audit_response(audit: AuditResult) -> bytes:
    """An ``AuditResponse``."""
    scalars = pb.AuditResponse(
        feasible=audit.feasible,
        violations=audit.violations,
        weighted_sum_rate=audit.weighted_sum_rate,
        relative_loss=audit.relative_loss,
    )
    return scalars.SerializeToString() + delimited(5, response(audit.optimum))
