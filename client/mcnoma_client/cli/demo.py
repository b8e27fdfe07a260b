"""``mcnoma demo``."""

import logging
import time
from typing import Annotated, Any

import numpy as np
from typer import Exit, Option

from mcnoma import Options, Problem, check
from mcnoma.kinds import Kind
from mcnoma_client.cli import flags
from mcnoma_client.cli.display import print_json, print_pairing, print_table
from mcnoma_client.radio.paper_cell import paper_slot
from mcnoma_client.rpc.backend import Backend
from mcnoma_client.rpc.client import Client


def _real_slot(rng: np.random.Generator) -> Problem:
    """A 20 MHz NR carrier of a macro cell, with the weights that proportional fairness comes to."""
    users, groups, group_hz = 16, 18, 3 * 360e3
    mean_snr = 10 ** (rng.uniform(-3, 30, users) / 10)
    return Problem(
        rng.exponential(size=(users, groups)),
        path_gain=mean_snr,
        noise_power_w=40 / groups,
        power_budget_w=40,
        weights=1 / np.log2(2 + mean_snr),
        subcarrier_bandwidth_hz=group_hz,
        mcs_table="nr-256qam",
        residual_interference=0.001,
        evm=0.03,
    )


class _Tally:
    """The slots of one kind of link."""

    def __init__(self) -> None:
        from mcnoma_client.loadtest.latency import Latencies

        self._round_trip, self._solve = Latencies(), Latencies()
        self._noma = self._oma = self._worst_gap = 0.0
        self._feasible = 0

    def send(self, client: Client, problem: Problem, slot: int) -> None:
        sent_s = time.perf_counter()
        result = client.allocate(problem, slot=slot)
        self._round_trip.record(time.perf_counter() - sent_s)
        self._solve.record(result.solve_seconds)
        report = check(problem, result.allocation)
        self._feasible += report.feasible
        self._noma += report.weighted_sum_rate
        self._oma += client.allocate(problem, Options("oma"), slot=slot).weighted_sum_rate
        self._worst_gap = max(self._worst_gap, result.relative_gap)

    def report(self) -> dict[str, Any]:
        return {
            "feasible": self._feasible,
            "gain_over_oma": self._noma / self._oma - 1,
            "worst_gap": self._worst_gap,
            "solve_ms": self._solve.summary_ms(),
            "latency_ms": self._round_trip.summary_ms(),
        }


def demo(
    slots: Annotated[int, Option(min=1, help="Slots to send.")] = 300,
    seed: Annotated[int, Option(min=0, help="Seeds the users and fading.")] = 0,
    json: flags.Json = False,
    server: flags.Server = None,
    tls: flags.UseTls = False,
    tls_ca: flags.TlsCa = None,
    tls_cert: flags.TlsCert = None,
    tls_key: flags.TlsKey = None,
    token_file: flags.TokenFile = None,
) -> None:
    """Start a server, and schedule one cell on an ideal link and one on a real link."""
    chosen = flags.backend(server, tls, tls_ca, tls_cert, tls_key, token_file)
    if not json:
        _show_a_schedule(chosen, _real_slot(np.random.default_rng(seed)))
    rng, ideal, real = np.random.default_rng(seed), _Tally(), _Tally()
    with (
        flags.with_server(chosen, Kind.IDEAL, Kind.TABLE) as backend,
        Client(**backend.client_arguments()) as client,
    ):
        client.is_serving()  # connects, which is no part of a slot's latency
        for slot in range(slots):
            ideal.send(client, paper_slot(rng), slot)
            real.send(client, _real_slot(rng), slot)

    reports = ideal.report(), real.report()
    if json:
        print_json({"slots": slots, **reports[0], "real_link": reports[1]})
    else:
        _print_comparison(slots, reports)
    raise Exit(int(any(report["feasible"] < slots for report in reports)))


def _show_a_schedule(chosen: Backend, problem: Problem) -> None:
    """Without ``--server`` it is solved in this process, which need not wait for a compile."""
    logging.getLogger("mcnoma").setLevel(logging.ERROR)  # its advice to compile: that comes next
    print_pairing(chosen.allocate(problem, Options()), 5)


def _print_comparison(slots: int, reports: tuple[dict[str, Any], ...]) -> None:
    def cells(report: dict[str, Any]) -> dict[str, str]:
        solve, trip = report["solve_ms"], report["latency_ms"]
        return {
            "passed the checker": f"{report['feasible']} of {slots}",
            "gain over 1 user a subcarrier": f"{report['gain_over_oma']:+.1%}",
            "worst proved gap": f"{100 * report['worst_gap']:.2g}%",
            "solve (ms): median, p99": f"{solve['p50']:.2f}, {solve['p99']:.2f}",
            "round trip (ms): median, p99": f"{trip['p50']:.2f}, {trip['p99']:.2f}",
        }

    ideal, real = map(cells, reports)
    print_table(
        f"{slots} slots of each cell at 46 dBm (users x subcarriers)",
        ("", "ideal, 6 x 64", "real, 16 x 18"),
        [(name, ideal[name], real[name]) for name in ideal],
    )
    print("The real link: mean SNRs of -3 to 30 dB, NR's 256QAM, 0.1% residual and 3% EVM.")
