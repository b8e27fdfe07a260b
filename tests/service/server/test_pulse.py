"""The readings of a worker's load."""

import asyncio
import math

from prometheus_client import REGISTRY

from mcnoma_service.server import pulse


def test_a_failure_is_counted_and_shown_and_the_readings_go_on(monkeypatch):
    def errors():
        return REGISTRY.get_sample_value("mcnoma_errors_total", {"reason": "internal"})

    def gauge():
        return REGISTRY.get_sample_value("mcnoma_event_loop_busy_ratio")

    async def until(condition):
        async with asyncio.timeout(60):
            while not condition():
                await asyncio.sleep(0.01)

    async def run():
        before, watching = errors(), asyncio.create_task(pulse.watch(lambda: pulse.Seen({}, 0), 1))
        with monkeypatch.context() as broken:
            broken.setattr(pulse, "_busy_s", lambda: 1 / 0)
            await until(lambda: errors() > before and math.isnan(gauge()))
        await until(lambda: 0 <= gauge() <= 1)
        assert not watching.done()

    monkeypatch.setattr(pulse, "_calls_begun", lambda: 0)
    asyncio.run(run())


def test_calls_on_their_way_to_a_handler_are_not_counted_as_lost(monkeypatch):
    def counted(*probes):
        before = REGISTRY.get_sample_value("mcnoma_errors_total", {"reason": "overloaded"})
        for begun in probes:
            monkeypatch.setattr(pulse, "_calls_begun", lambda begun=begun: begun)
            unseen.probe()
        unseen.count(has_time=True)
        return REGISTRY.get_sample_value("mcnoma_errors_total", {"reason": "overloaded"}) - before

    unseen = pulse._Unseen(lambda: pulse.Seen({}, 0), 100)
    assert [counted(1, 0, 1), counted(1, 0, 1), counted(4, 3, 5), counted(4, 3, 4)] == [0, 0, 3, 0]


def test_calls_that_wait_in_the_queues_of_two_rpcs_are_not_counted_as_lost(monkeypatch):
    def counted(begun, **seen):
        before = REGISTRY.get_sample_value("mcnoma_errors_total", {"reason": "overloaded"})
        monkeypatch.setattr(pulse, "_calls_begun", lambda: begun)
        by_rpc.update(seen)
        unseen.count(has_time=False)
        return REGISTRY.get_sample_value("mcnoma_errors_total", {"reason": "overloaded"}) - before

    by_rpc = {}
    unseen = pulse._Unseen(lambda: pulse.Seen(dict(by_rpc), 0), 100)
    assert counted(220, Allocate=10, Audit=10) == 0
    assert counted(237, Allocate=120) == 7
