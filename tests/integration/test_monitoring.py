"""The alert rules and the dashboard, on the real Prometheus scraping a real server."""

import contextlib
import json
import math
import signal
import subprocess
import time
import urllib.parse
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import yaml

from mcnoma import DeadlineError, InvalidInputError, Options, SolverError
from mcnoma.wire import encode
from mcnoma_client import Client
from tests.release.serving import http_get
from tests.support.flood import flood
from tests.support.servers import DEPLOY, Server, free_address, running, wait_for
from tests.support.slots import cell, flat, slow_for_polyblock

pytestmark = pytest.mark.release

RULES = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())
BY_OVERLOAD = {"McnomaEventLoopBusy", "McnomaEventLoopLag"}


@contextlib.contextmanager
def prometheus(folder, *servers):
    """Yields a query function. The rules are as shipped, but fire without their wait."""
    rules = [{**rule, "for": "0s"} for group in RULES["groups"] for rule in group["rules"]]
    (folder / "alerts.yml").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    config["scrape_configs"][0]["job_name"] = "kubernetes-pods"  # which no rule may rely on
    del config["scrape_configs"][0]["dns_sd_configs"]
    config["scrape_configs"][0]["static_configs"] = [
        {"targets": [server.metrics_address for server in servers]}
    ]
    (folder / "prometheus.yml").write_text(json.dumps(config))
    address = free_address()

    def query(expression):
        with contextlib.suppress(OSError):  # it is still starting
            reply = http_get(
                f"http://{address}/api/v1/query?query={urllib.parse.quote(expression)}"
            )
            return json.loads(reply)["data"]["result"]
        return []

    flags = "--config.file=prometheus.yml", "--storage.tsdb.path=data"
    with running("prometheus", *flags, f"--web.listen-address={address}", cwd=folder):
        wait_for(lambda: query("up == 1"))
        yield query


@pytest.fixture
def watched(tmp_path):
    flags = "--workers", "2", "--record", str(tmp_path / "traces"), "--record-file-bytes", "1"
    with Server(*flags) as server, prometheus(tmp_path, server) as query:
        yield server, query


def firing(query):
    return {series["metric"]["alertname"] for series in query('ALERTS{alertstate="firing"}')}


def test_promtool_accepts_the_configuration_and_the_metrics(server, client, rng):
    subprocess.run(
        ["promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml"], check=True
    )
    client.allocate(cell(rng, 64, 273))
    lint = ["promtool", "check", "metrics"]
    subprocess.run(lint, input=server.metrics_text(), text=True, check=True)


def test_every_dashboard_query_returns_data(watched, rng):
    server, query = watched
    panels = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
    waiting = {target["expr"] for panel in panels for target in panel["targets"]}
    assert len(waiting) > 10

    def all_have_data():
        client.allocate_batch([cell(rng, 6, 64), cell(rng, 64, 273)])
        for expression in list(waiting):
            found = query(expression.replace("$__rate_interval", "1m"))
            if any(math.isfinite(float(series["value"][1])) for series in found):
                waiting.remove(expression)
        return not waiting

    with Client(server.address) as client:
        wait_for(all_have_data)


def test_no_alert_fires_in_good_health_and_every_one_can(watched, rng, tmp_path):
    server, query = watched
    every = {rule["alert"] for group in RULES["groups"] for rule in group["rules"]}
    with Client(server.address) as client, ThreadPoolExecutor(1) as thread:
        wait_for(
            lambda: (
                client.allocate_batch([cell(rng, 2, 4)] * 5)
                and query("count_over_time(mcnoma_decode_seconds_count[1m]) > 8")
            )
        )
        assert firing(query) <= {
            "McnomaSlowSlots",
            "McnomaEventLoopLag",
        }  # which a busy test machine may earn

        workers = server.children()
        doomed = thread.submit(client.allocate, slow_for_polyblock(), Options("polyblock"))
        (solver,) = wait_for(lambda: set(server.children()) - set(workers))
        solver.kill()
        assert isinstance(doomed.exception(), SolverError)
        workers[0].kill()
        (tmp_path / "traces").rename(tmp_path / "gone")  # at once, as files are still being made
        hopeless = flat(rng, 32, 128).replace(min_rate=np.full(32, 1e3))

        def misbehave():
            client.allocate_batch([hopeless] * 5)
            with pytest.raises(InvalidInputError):
                client.allocate(hopeless, Options("polyblock"))
            with pytest.raises(DeadlineError):
                client.allocate(slow_for_polyblock(), Options("polyblock"), timeout_s=0.1)
            return firing(query) - BY_OVERLOAD == every - {"McnomaDown"} - BY_OVERLOAD

        wait_for(misbehave, timeout_s=120)
    server.close()
    wait_for(lambda: "McnomaDown" in firing(query))


@pytest.mark.parametrize("rpc", ["Allocate", "AllocateStream"])
def test_an_overload_of_small_slots_fires_alerts(tmp_path, rng, rpc):
    """Streams are never refused, so only the event loop and the waits can show their overload."""
    request, expected = encode.request(cell(rng, 6, 64)), {"McnomaEventLoopBusy"}
    load = {"per_s": 10_000} if rpc == "Allocate" else {"at_once": 500, "rpc": rpc}
    expected.add("McnomaSheddingLoad" if rpc == "Allocate" else "McnomaSlowSlots")
    with Server() as server, prometheus(tmp_path, server) as query:
        assert "McnomaEventLoopBusy" not in firing(query)
        wait_for(
            lambda: flood(server.address, request, 5, **load) and expected <= firing(query), 120
        )


def test_a_starved_worker_and_one_lost_replica_of_two_fire_alerts(tmp_path):
    def stall():
        for number in signal.SIGSTOP, signal.SIGCONT:
            first.process.send_signal(number)
            time.sleep(0.1)
        return "McnomaEventLoopLag" in firing(query)

    with Server() as first, Server() as second, prometheus(tmp_path, first, second) as query:
        wait_for(lambda: len(query("mcnoma_event_loop_busy_ratio")) == 2)
        wait_for(stall)
        wait_for(lambda: "McnomaDown" not in firing(query))
        second.close()
        (down,) = wait_for(lambda: query('ALERTS{alertname="McnomaDown"}'))
    assert down["metric"]["instance"] == second.metrics_address
