"""Python objects to the schema's messages, as bytes."""

import math
from typing import Any

import numpy as np

from mcnoma.arrays import Floats
from mcnoma.errors import McnomaError
from mcnoma.link_fields import choice_number
from mcnoma.mcs import STANDARD_NAMES, McsTable, own_beta
from mcnoma.options import DEFAULT_OPTIONS, Options
from mcnoma.problem import Problem, require_problem
from mcnoma.result import Allocation, AuditResult, Result, as_arrays
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.validate import check_slot_label, constant
from mcnoma.wire import packed
from mcnoma.wire.framing import delimited
from mcnoma.wire.packed import from_doubles


def _one_if_alike(values: Floats) -> bytes:
    """For fields in which one value may stand for all, which is quicker to check."""
    every = from_doubles(values)
    return every[:8] if every == every[:8] * len(values) else every


def _put_problem(request: Any, problem: Problem, options: Options | None) -> None:
    require_problem(problem)
    message, subcarriers = request.problem, problem.num_subcarriers
    csi = message.csi
    csi.num_users, csi.num_subcarriers = problem.num_users, subcarriers
    if problem.coefficients is None:
        csi.kind, csi.values = pb.CSI_KIND_POWER_GAIN, from_doubles(problem.gain)
    else:
        csi.kind, csi.num_antennas = pb.CSI_KIND_COEFFICIENT, problem.num_antennas
        csi.values = from_doubles(problem.coefficients.view(np.float64))
        message.max_beams = problem.max_beams
    message.noise_power_w = from_doubles(problem.noise_power_w)
    message.power_budget_w = problem.power_budget_w
    message.weights = from_doubles(problem.weights)
    message.max_users_per_subcarrier = problem.max_users_per_subcarrier
    if problem.subcarrier_power_cap_w is not constant(subcarriers, math.inf):
        message.subcarrier_power_cap_w = _one_if_alike(problem.subcarrier_power_cap_w)
    if problem.subcarrier_bandwidth_hz is not constant(subcarriers, 1.0):
        message.subcarrier_bandwidth_hz = _one_if_alike(problem.subcarrier_bandwidth_hz)
    if problem.min_rate is not None:
        message.min_rate = from_doubles(problem.min_rate)
    if problem.max_rate is not None:
        message.max_rate = from_doubles(problem.max_rate)
    if problem.residual_interference is not None:
        message.residual_interference = _one_if_alike(problem.residual_interference)
    if problem.sinr_margin_db is not None:
        message.sinr_margin_db = _one_if_alike(problem.sinr_margin_db)
    if problem.evm:
        message.evm = problem.evm
    if problem.mcs_table is not None:
        _put_table(message.mcs_table, problem.mcs_table)
    if problem.max_scheduled_users is not None:
        message.max_scheduled_users = problem.max_scheduled_users
    if problem.sinr_mapping is not None:
        message.sinr_mapping = choice_number("sinr_mapping", problem.sinr_mapping)
    if problem.grant_format is not None:
        message.grant_format = choice_number("grant_format", problem.grant_format)
        message.superposition = choice_number("superposition", problem.superposition)
    for block in problem.retransmissions:
        message.retransmissions.add(
            user=block.user,
            mcs=block.mcs,
            subcarriers=block.subcarriers,
            combining_gain_db=block.combining_gain_db,
        )
    if options is not None and options is not DEFAULT_OPTIONS:
        request.options.method = options.method or pb.METHOD_UNSPECIFIED
        for name in "relative_gap_tolerance", "time_limit_us", "max_iterations", "seed":
            setattr(request.options, name, getattr(options, name))


def _put_table(message: Any, table: McsTable) -> None:
    if table.standard is not None:
        message.standard = 1 + STANDARD_NAMES.index(table.standard)
    else:
        message.spectral_efficiency = from_doubles(table.spectral_efficiency)
        message.required_sinr_db = from_doubles(table.required_sinr_db)
    if (beta := own_beta(table)) is not None:
        message.eesm_beta = from_doubles(beta)


def _put_allocation(message: Any, allocation: Allocation, few_users: bool) -> None:
    power_w = from_doubles(allocation.power_w)
    sinr = b"" if allocation.sinr is None else from_doubles(allocation.sinr)
    rows = allocation.users
    if allocation.precoders is not None:
        message.num_beams, rows = rows.shape[2], rows.reshape(len(rows), -1)
        message.precoders = from_doubles(allocation.precoders.view(np.float64))
    add, width, at = message.layers.add, 8 * rows.shape[1], 0
    for users in packed.from_sint32_rows(rows, few_users):
        layer = add()
        layer.user, layer.power_w, layer.sinr = (
            users,
            power_w[at : at + width],
            sinr[at : at + width],
        )
        at += width
    if allocation.user_mcs is not None:
        (message.user_mcs,) = packed.from_sint32_rows(allocation.user_mcs[None], few_users)


def _put_result(message: Any, result: Result) -> None:
    message.cell_id, message.slot, message.method = result.cell_id, result.slot, result.method
    _put_allocation(message.allocation, result.allocation, len(result.user_rate) <= 64)
    message.user_rate = from_doubles(result.user_rate)
    message.weighted_sum_rate, message.upper_bound = result.weighted_sum_rate, result.upper_bound
    message.relative_gap, message.termination = result.relative_gap, result.termination
    message.limit, message.iterations = result.limit, result.iterations
    message.solve_seconds, message.schema_revision = result.solve_seconds, result.schema_revision
    if result.warnings:
        message.warnings.extend(result.warnings)
    if result.rate_shortfall is not None:
        message.rate_shortfall = from_doubles(result.rate_shortfall)


def request(
    problem: Problem, options: Options | None = None, cell_id: str = "", slot: int = 0
) -> bytes:
    """An ``AllocateRequest``."""
    message = packed.AllocateRequest()
    if cell_id != "" or slot != 0:
        check_slot_label(cell_id, slot)
        message.cell_id, message.slot = cell_id, int(slot)
    _put_problem(message, problem, options)
    encoded: bytes = message.SerializeToString()
    return encoded


def response(result: Result) -> bytes:
    """An ``AllocateResponse``."""
    message = packed.AllocateResponse()
    _put_result(message, result)
    encoded: bytes = message.SerializeToString()
    return encoded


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
    message = packed.AuditRequest()
    _put_problem(message, problem, options)
    checked = as_arrays(allocation, problem.num_subcarriers, problem.num_antennas)
    _put_allocation(message.allocation, checked, few_users=False)
    encoded: bytes = message.SerializeToString()
    return encoded


def audit_response(audit: AuditResult) -> bytes:
    """An ``AuditResponse``."""
    message = packed.AuditResponse(
        feasible=audit.feasible,
        violations=audit.violations,
        weighted_sum_rate=audit.weighted_sum_rate,
        relative_loss=audit.relative_loss,
    )
    _put_result(message.optimum, audit.optimum)
    encoded: bytes = message.SerializeToString()
    return encoded
