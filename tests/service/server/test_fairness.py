"""One caller's work beside another's."""

import asyncio
import time

import grpc
import numpy as np
import pytest

from mcnoma import Limit, Options, OverloadedError, Result, Termination
from mcnoma.wire import decode, encode
from mcnoma_client import Client
from mcnoma_service.server.fairness import FairQueue
from tests.support.servers import Server, start_call, wait_for
from tests.support.slots import cell, endless, nr_slot, slow_for_polyblock, with_buffers

FOR_EVER = Options(time_limit_us=10**9, relative_gap_tolerance=0)


@pytest.fixture(scope="module")
def narrow():
    with Server("--max-in-flight", "6") as server:
        yield server


@pytest.fixture(autouse=True)
def idle_afterwards(narrow):
    yield
    wait_for(lambda: narrow.metric("mcnoma_in_flight") == 0)


def test_callers_take_turns_and_a_light_one_expects_a_short_wait():
    async def play():
        queue, order = FairQueue(1), []
        turns = {name: queue.ask(name[0]) for name in ("a0", "a1", "a2", "a3", "a4", "b1", "c1")}
        assert [queue.turns_to_wait(caller) for caller in "abz"] == [5, 2, 0]
        while turns:
            (name,) = (name for name, turn in turns.items() if turn.done())
            queue.finish(name[0], turns.pop(name))
            order.append(name)
        return order

    assert asyncio.run(play()) == ["a0", "a1", "b1", "c1", "a2", "a3", "a4"]


def test_a_turn_passes_over_those_who_have_left():
    async def play():
        runners = FairQueue(1)
        first, cancelled, withdrawn, last = (runners.ask(caller) for caller in "abcd")
        cancelled.cancel()
        runners.finish("c", withdrawn)
        assert first.done() and not last.done()
        runners.finish("a", first)
        runners.finish("b", cancelled)
        assert last.done() and not withdrawn.done() and not runners.ask("e").done()

    asyncio.run(play())


@pytest.mark.parametrize("own_connection", [True, False])
def test_cheap_work_passes_a_lane_full_of_dear_work(narrow, rng, own_connection):
    dear = encode.request(endless(), FOR_EVER)
    cheap = encode.request(with_buffers(rng, cell(rng, 128, 273), 2))  # in the same lane
    with narrow.channel() as hog, narrow.channel() as other:
        calls = [start_call(hog, dear) for _ in range(6)]
        wait_for(lambda: narrow.metric("mcnoma_in_flight", lane="large") == 6)
        answer = start_call(other if own_connection else hog, cheap).result(60)
        assert decode.response(answer).weighted_sum_rate > 0
        wait_for(lambda: any(call.done() for call in calls))
        (ousted,) = (call for call in calls if call.done())
        assert ousted.code() == grpc.StatusCode.RESOURCE_EXHAUSTED


@pytest.mark.parametrize("through_a_proxy", [False, True])
@pytest.mark.slow
def test_equal_work_takes_turns_by_connection(narrow, through_a_proxy):
    long, slot = encode.request(endless(), FOR_EVER), endless().replace(min_rate=None)
    brief = encode.request(slot, Options(relative_gap_tolerance=1))
    with narrow.channel() as hog, narrow.channel() as other:
        first = start_call(hog, long)
        wait_for(lambda: narrow.metric("mcnoma_in_flight", lane="large") == 1)
        calls = [start_call(hog, brief)]
        wait_for(lambda: narrow.metric("mcnoma_in_flight", lane="large") == 2)
        calls += [start_call(hog, long) for _ in range(3)]
        wait_for(lambda: narrow.metric("mcnoma_in_flight", lane="large") == 5)
        forwarded = [("forwarded", 'for="192.0.2.1:9"')]
        late = start_call(hog, brief, forwarded) if through_a_proxy else start_call(other, brief)
        wait_for(lambda: narrow.metric("mcnoma_in_flight", lane="large") == 6)
        first.cancel()
        assert late.result(60) and [call.done() for call in calls] == [True, False, False, False]


def test_a_batch_gives_up_its_place_and_keeps_its_answers(narrow, rng):
    slow = encode.request(nr_slot(rng, 16, 18), Options(max_iterations=100))
    slots = [encode.request(cell(rng, 2, 2))] + [slow] * 1000
    with narrow.channel() as hog, Client(narrow.address) as other:
        narrow.wait_until_idle()
        calls = [start_call(hog, encode.batch(slots), rpc="AllocateBatch") for _ in range(6)]
        wait_for(lambda: narrow.metric("mcnoma_in_flight", lane="batch") == 6)
        assert isinstance(other.allocate_batch([cell(rng, 6, 64)])[0], Result)
        (ousted,) = wait_for(lambda: [call for call in calls if call.done()])
    first, *_, last = outcomes = decode.batch_response(ousted.result())
    assert len(outcomes) == 1001 and isinstance(first, Result) and isinstance(last, OverloadedError)


@pytest.mark.slow
def test_an_audit_passes_long_offline_solves_and_a_longer_one_is_not_cut(narrow, rng):
    problem, slow = cell(rng, 6, 64), slow_for_polyblock()
    with narrow.channel() as hog, Client(narrow.address) as client:
        allocation = client.allocate(problem).allocation
        request = encode.request(slow, Options("polyblock", time_limit_us=10**9))
        calls = [start_call(hog, request) for _ in range(2)]
        wait_for(lambda: narrow.metric("mcnoma_in_flight", lane="offline") == 2)
        assert client.audit(problem, allocation).optimum.termination == Termination.OPTIMAL
        assert not any(call.done() for call in calls) and len(narrow.children()) == 2

        calls.pop().cancel()
        longer = start_call(hog, encode.request(slow, Options("polyblock", time_limit_us=600_000)))
        time.sleep(1)  # for its trial
        calls.pop().cancel()
        result = decode.response(longer.result(60))
    assert result.limit == Limit.TIME and result.solve_seconds >= 0.6
    assert np.isfinite(result.upper_bound)
