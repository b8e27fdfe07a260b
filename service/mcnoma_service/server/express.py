"""Bytes to bytes in one compiled call, for a cell that sends the same settings every slot.

Between calls the processor's caches go cold, and making the objects for a small slot then costs
more than solving it. So the first slot goes the general way, and teaches this module where the
gains and weights lie in such a request. Whatever is new, unusual or wrong is declined, and
tests/service/server/test_express.py holds the answers equal to the general way's.
"""

import functools
import struct
from typing import NamedTuple

import numpy as np
from google.protobuf.message import DecodeError

from mcnoma import InvalidInputError, Method, Options, Problem, Termination
from mcnoma.arrays import Floats
from mcnoma.fields import PLAUSIBLE_SNR
from mcnoma.options import DEFAULT_OPTIONS, time_limit_s
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.validate import HUGE, MAX_CELL_ID_CHARACTERS
from mcnoma.wire import decode, encode
from mcnoma.wire.framing import delimited, spans
from mcnoma_service.api import relative_gap
from mcnoma_service.server.metrics import Account
from mcnoma_service.solvers.core.jit import clock_s, compiled_clock_s, kernel, leaf, routine
from mcnoma_service.solvers.core.search import solve_raw
from mcnoma_service.solvers.core.stop import UNLIMITED

_MOST_USERS = 64  # whose indices take one byte each
_MOST_CELLS, _MOST_SETTINGS_BYTES = 256, 8192
_SHAPE_BYTES = 10  # every request starts with this much of its sizes
# AllocateResponse's doubles, each after its tag: weighted_sum_rate to relative_gap, solve_seconds.
_DOUBLES = struct.Struct("<BdBdBdBd")

# Noise, bandwidths, caps, budget, M, the range allowed to the largest gain, and the most weight.
Settings = tuple[Floats, Floats, Floats, float, int, float, float, float]


class _Layout(NamedTuple):
    """Offsets in a request."""

    gain_start: int
    gain_end: int
    weights_start: int
    weights_end: int
    problem_end: int

    def settings(self, encoded: bytes) -> tuple[bytes, bytes, bytes]:
        """All of the problem but its gains and weights."""
        a, b, c, d, e = self
        return encoded[:a], encoded[b:c], encoded[d:e]


class _Cell(NamedTuple):
    layout: _Layout
    settings: Settings
    equal_weights: bytes
    arrays: bytearray  # the answer's allocation and user_rate, with room for the values
    offsets: bytes  # of those values, as int64


class Express:
    """For the event loop's thread only."""

    def __init__(self) -> None:
        self._layouts: dict[bytes, _Layout] = {}
        self._cells: dict[tuple[bytes, bytes, bytes], _Cell] = {}

    def learn(self, encoded: bytes, problem: Problem) -> None:
        """Remember a valid request for a small slot without rate limits, if it is a plain one."""
        if problem.num_users > _MOST_USERS or problem.power_budget_w == 0:
            return
        if (layout := _find_layout(encoded)) is None:
            return
        key = layout.settings(encoded)
        if sum(map(len, key)) > _MOST_SETTINGS_BYTES:
            return
        if len(self._cells) >= _MOST_CELLS:
            self._layouts.clear()
            self._cells.clear()
        self._layouts[encoded[:_SHAPE_BYTES]] = layout
        if key not in self._cells:
            self._cells[key] = _new_cell(layout, problem)

    def answer(self, encoded: bytes) -> tuple[bytes, Account] | None:
        """The encoded response, or None to decline."""
        started_s = clock_s()
        layout = self._layouts.get(encoded[:_SHAPE_BYTES])
        cell = layout and self._cells.get(layout.settings(encoded))
        if not cell or cell.layout != layout or len(encoded) < layout.problem_end:
            return None
        rest = encoded[layout.problem_end :]
        if (read := _read_rest(rest) if rest else (DEFAULT_OPTIONS, b"")) is None:
            return None
        options, label = read
        tolerance = options.relative_gap_tolerance
        value, bound, iterations, limit, solving_s, solved_s = _solve(
            encoded[layout.gain_start : layout.gain_end],
            encoded[layout.weights_start : layout.weights_end] or cell.equal_weights,
            cell.settings,
            (tolerance, time_limit_s(options, Method.SCA), options.max_iterations or UNLIMITED),
            cell.arrays,
            cell.offsets,
        )
        if iterations < 0:
            return None
        gap, solve_s = relative_gap(value, bound), solved_s - solving_s
        termination = Termination.OPTIMAL if gap <= tolerance else Termination.FEASIBLE
        doubles = _DOUBLES.pack(0x31, value, 0x39, bound, 0x41, gap, 0x61, solve_s)
        response = b"".join((label, cell.arrays, doubles, _ending(termination, limit, iterations)))
        done_s = clock_s()
        stages_s = solving_s - started_s, solve_s, done_s - solved_s, done_s - started_s
        return response, Account("inline", Method.SCA, termination, gap, *stages_s)


def warm_up() -> None:
    problem, express = Problem([[1.0]], noise_power_w=1, power_budget_w=1), Express()
    express.learn(request := encode.request(problem), problem)
    express.answer(request)


def _find_layout(encoded: bytes) -> _Layout | None:
    """None unless the gains and weights each come once, packed, and as the solver takes them."""
    request = decode.parse(pb.AllocateRequest, encoded)
    request.DiscardUnknownFields()
    csi = request.problem.csi
    if csi.kind != pb.CSI_KIND_POWER_GAIN or csi.path_gain:
        return None
    start = delimited(1, request.problem.SerializeToString())
    if not encoded.startswith(start) or _read_rest(encoded[len(start) :]) is None:
        return None
    (body,) = spans(start, 1)
    (channel,) = spans(start, pb.Problem.CSI_FIELD_NUMBER, *body)
    (gain,) = spans(start, pb.Csi.VALUES_FIELD_NUMBER, *channel)
    weights = next(spans(start, pb.Problem.WEIGHTS_FIELD_NUMBER, *body), (gain[1], gain[1]))
    return _Layout(*gain, *weights, len(start))


def _new_cell(layout: _Layout, problem: Problem) -> _Cell:
    subcarriers, layers = problem.num_subcarriers, problem.max_users_per_subcarrier
    blank = pb.Layer(user=[0] * subcarriers, power_w=[0] * subcarriers, sinr=[0] * subcarriers)
    arrays = pb.AllocateResponse(
        allocation=pb.Allocation(layers=[blank] * layers), user_rate=[0] * problem.num_users
    ).SerializeToString()
    (allocation,) = spans(arrays, pb.AllocateResponse.ALLOCATION_FIELD_NUMBER)
    places = [
        *(next(spans(arrays, n, *at)) for at in spans(arrays, 1, *allocation) for n in (1, 2, 3)),
        *spans(arrays, pb.AllocateResponse.USER_RATE_FIELD_NUMBER),
    ]
    noise_w, budget_w = problem.noise_power_w, problem.power_budget_w
    settings = (
        noise_w,
        problem.subcarrier_bandwidth_hz,
        problem.subcarrier_power_cap_w,
        budget_w,
        layers,
        2 * PLAUSIBLE_SNR[0] * float(noise_w.max()) / budget_w,  # well clear of any warning
        min(PLAUSIBLE_SNR[1] / 2 * float(noise_w.min()) / budget_w, HUGE),
        HUGE,
    )
    offsets = np.array([start for start, _ in places], np.int64).tobytes()
    return _Cell(layout, settings, np.ones(problem.num_users).tobytes(), bytearray(arrays), offsets)


def _read_rest(encoded: bytes) -> tuple[Options, bytes] | None:
    """The options in what follows the problem, and its label as the response carries it."""
    try:
        rest = pb.AllocateRequest.FromString(encoded)
        options = decode.options(rest)
    except (DecodeError, InvalidInputError):
        return None
    is_sca = options.method in (None, Method.SCA)
    if not is_sca or rest.HasField("problem") or len(rest.cell_id) > MAX_CELL_ID_CHARACTERS:
        return None
    return options, pb.AllocateResponse(cell_id=rest.cell_id, slot=rest.slot).SerializeToString()


@functools.cache
def _ending(termination: Termination, limit: int, iterations: int) -> bytes:
    message = pb.AllocateResponse(iterations=iterations, method=pb.METHOD_SCA)
    message.termination, message.limit = termination, limit  # type: ignore[assignment]
    return message.SerializeToString()


@leaf
def _largest(values: Floats) -> float:
    """Infinity if any is negative or NaN."""
    largest = 0.0
    for value in values:
        largest = max(largest, value if value >= 0 else np.inf)
    return largest


@routine
def _put(out: bytearray, at: int, values: Floats) -> None:
    source = values.view(np.uint8)
    for i in range(len(source)):
        out[np.uint64(at + i)] = source[i]


@kernel
def _solve(
    gain_bytes: bytes,
    weight_bytes: bytes,
    settings: Settings,
    stop: tuple[float, float, int],
    out: bytearray,
    offset_bytes: bytes,
) -> tuple[float, float, int, int, float, float]:
    """Fills ``out``. Returns value, bound, iterations (-1 to decline), limit, start and end."""
    noise_w, bandwidth_hz, cap_w, budget_w, layers, least_gain, most_gain, most_weight = settings
    gain, weights = np.frombuffer(gain_bytes, np.float64), np.frombuffer(weight_bytes, np.float64)
    if not least_gain <= _largest(gain) <= most_gain or _largest(weights) > most_weight:
        return 0.0, 0.0, -1, 0, 0.0, 0.0

    matrix, started_s = gain.reshape(len(weights), len(cap_w)), compiled_clock_s()
    problem = matrix, noise_w, weights, bandwidth_hz, cap_w, budget_w, layers
    published, iterations, limit = solve_raw(problem, stop[0], started_s + stop[1], stop[2])
    users, power_w, sinr, user_rate, value, bound = published
    solved_s, at = compiled_clock_s(), np.frombuffer(offset_bytes, np.int64)
    for m in range(layers):
        for i in range(len(cap_w)):
            out[at[3 * m] + i] = abs(2 * users[m, i] + 1) - (users[m, i] >= 0)  # zigzag
        _put(out, at[3 * m + 1], power_w[m])
        _put(out, at[3 * m + 2], sinr[m])
    _put(out, at[-1], user_rate)
    return value, bound, iterations, limit, started_s, solved_s
