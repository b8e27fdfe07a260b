"""The express way gives exactly the general way's answer, or declines."""

import collections

import pytest

from mcnoma import Options
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.wire import decode, encode
from mcnoma_service import allocate
from mcnoma_service.server.express import Express
from mcnoma_service.solvers.core.search import solve_raw
from tests.support.mutations import with_bytes_mutated, with_values_mutated
from tests.support.requests import GAIN, request_with
from tests.support.slots import cell, flat, masked


def taught(*requests):
    express = Express()
    for request in requests:
        express.learn(request, decode.request(request)[0])
    return express


def answers_alike(express, request):
    """Whether it answered. If it did, the answer is the general one."""
    if (answer := express.answer(request)) is None:
        return False
    problem, options, cell_id, slot = decode.request(request)
    result = allocate(problem, options, cell_id=cell_id, slot=slot)
    ours, general = map(pb.AllocateResponse.FromString, (answer[0], encode.response(result)))
    assert ours.solve_seconds == answer[1].solve_s > 0
    ours.solve_seconds = general.solve_seconds
    assert ours == general and answer[1][1:4] == (1, result.termination, result.relative_gap)
    return True


@pytest.mark.parametrize("make", [cell, masked, flat])
@pytest.mark.parametrize("shape", [(1, 1, 1), (6, 64, 2), (64, 7, 3), (3, 130, 8)], ids=str)
def test_a_cells_later_slots(rng, make, shape):
    first = make(rng, *shape).replace(power_budget_dbm=46)
    express = taught(encode.request(first))
    for slot, options in enumerate(
        [None, Options("sca"), Options(max_iterations=1), Options(relative_gap_tolerance=0)]
    ):
        problem = first.replace(
            gain=first.gain * rng.uniform(0.5, 2, shape[:2]), weights=rng.random(shape[0])
        )
        assert answers_alike(express, encode.request(problem, options, "é" * slot, slot << 40))
    assert len(solve_raw.signatures) == 1


def test_the_plain_stubs_requests_and_the_time_limit(rng):
    for changes in {}, {"weights": None}:
        express = taught(request_with(changes).SerializeToString())
        later = request_with(changes | {"gain": GAIN[::-1]}, slot=1)
        assert answers_alike(express, later.SerializeToString())
    problem = flat(rng, 40, 16, power_dbm=46)
    cut, _ = taught(encode.request(problem)).answer(
        encode.request(problem, Options(time_limit_us=1))
    )
    assert pb.AllocateResponse.FromString(cut).limit == pb.LIMIT_TIME


@pytest.mark.parametrize(
    ("changes", "labels"),
    [
        ({"gain": -GAIN}, {}),
        ({"gain": GAIN * 1e20}, {}),
        ({"gain": GAIN * 1e-20}, {}),
        ({"weights": [1, float("nan")]}, {}),
        ({"power_budget_dbm": 31}, {}),
        ({"max_rate": [1, 1]}, {}),
        ({}, {"options": {"method": pb.METHOD_OMA}}),
        ({}, {"options": {"relative_gap_tolerance": 2}}),
        ({}, {"cell_id": "x" * 257}),
    ],
)
def test_it_declines(changes, labels):
    express = taught(request_with({}).SerializeToString())
    assert express.answer(request_with(changes, **labels).SerializeToString()) is None


@pytest.mark.parametrize("changes", [{"path_gain": [1, 2]}, {"gain": None, "gain_db": GAIN}])
def test_it_does_not_learn_gains_that_need_converting(changes):
    request = request_with(changes | {"noise_power_dbm": [-90]}).SerializeToString()
    assert taught(request).answer(request) is None


@pytest.mark.parametrize("mutated", [with_bytes_mutated, with_values_mutated])
def test_mutated_requests(rng, mutated):
    original, answered = encode.request(cell(rng, 3, 9), None, "cell", 7), collections.Counter()
    express = taught(original)
    for _ in range(3000):
        answered[answers_alike(express, mutated(rng, original))] += 1
    assert min(answered[True], answered[False]) > 50
