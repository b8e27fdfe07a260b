"""``mcnoma demo``."""

import time
from typing import Annotated

import numpy as np
from typer import Exit, Option

from mcnoma import Options, check
from mcnoma_client.cli import flags
from mcnoma_client.cli.display import print_json, print_latencies, print_pairing, print_table
from mcnoma_client.radio.paper_cell import paper_slot
from mcnoma_client.rpc.client import Client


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
    """Start a server, send it slots of a 6-user, 64-subcarrier cell, and show what came back."""
    from mcnoma_client.loadtest.latency import Latencies

    chosen = flags.backend(server, tls, tls_ca, tls_cert, tls_key, token_file)
    rng, round_trip, solve = np.random.default_rng(seed), Latencies(), Latencies()
    noma = oma = worst_gap = 0.0
    feasible = 0
    with flags.with_server(chosen) as backend, Client(**backend.client_arguments()) as client:
        client.is_serving()  # connects, which is no part of a slot's latency
        for slot in range(slots):
            problem, sent_s = paper_slot(rng), time.perf_counter()
            result = client.allocate(problem, slot=slot)
            round_trip.record(time.perf_counter() - sent_s)
            solve.record(result.solve_seconds)
            report = check(problem, result.allocation)
            feasible, noma = feasible + report.feasible, noma + report.weighted_sum_rate
            oma += client.allocate(problem, Options("oma"), slot=slot).weighted_sum_rate
            worst_gap = max(worst_gap, result.relative_gap)

    if json:
        print_json(
            {
                "slots": slots,
                "feasible": feasible,
                "gain_over_oma": noma / oma - 1,
                "worst_gap": worst_gap,
                "solve_ms": solve.summary_ms(),
                "latency_ms": round_trip.summary_ms(),
            }
        )
    else:
        print_pairing(result, 5)
        rows = [
            ("passed the checker", f"{feasible} of {slots}"),
            ("gain over 1 user a subcarrier", f"{noma / oma - 1:+.1%}"),
            ("worst proved gap", f"{worst_gap:.1e}"),
        ]
        print_table(f"{slots} slots of 6 users x 64 subcarriers at 46 dBm", (), rows)
        print_latencies({"solve": solve.summary_ms(), "round trip": round_trip.summary_ms()})
    raise Exit(int(feasible < slots))
