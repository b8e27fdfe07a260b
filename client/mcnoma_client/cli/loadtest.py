"""``mcnoma loadtest``."""

import dataclasses
import math
from typing import Annotated, Any, Literal

import numpy as np
from typer import Exit, Option

from mcnoma import InvalidInputError, Options
from mcnoma.antennas import MAX_ANTENNAS, check_size
from mcnoma.kinds import kinds_of
from mcnoma.validate import MAX_BATCH_SLOTS, check_shape
from mcnoma_client.cli import flags
from mcnoma_client.cli.display import print_json, print_latencies, print_table, say
from mcnoma_client.cli.interrupt import INTERRUPTED, stop_on_interrupt
from mcnoma_client.files.output import FIGURE_SUFFIXES, check_target
from mcnoma_client.rpc.async_client import AsyncClient


def loadtest(
    mode: Annotated[Literal["unary", "stream", "batch"], Option(help="The RPC.")] = "unary",
    cells: Annotated[int, Option(min=1, max=MAX_BATCH_SLOTS, help="Slots due on each tick.")] = 1,
    slots_per_s: Annotated[float, Option(min=0.01, max=1e6, help="Ticks a second.")] = 200.0,
    duration_s: Annotated[
        float, Option(min=0.01, max=86_400, help="Of the run, or of each ramp step.")
    ] = 5.0,
    deadline_ms: Annotated[
        float | None,
        Option(min=0.001, max=1e7, help="A later answer is a miss. Default: one tick."),
    ] = None,
    timeout_s: Annotated[
        float, Option(min=0.001, max=3600, help="Give up on a call after this.")
    ] = 1.0,
    users: Annotated[int, Option(help="In each slot.")] = 6,
    subcarriers: Annotated[int, Option(help="In each slot.")] = 64,
    antennas: Annotated[
        int, Option(min=0, max=MAX_ANTENNAS, help="Transmit antennas. 0 sends power gains.")
    ] = 0,
    ramp: Annotated[
        bool, Option("--ramp", help="Find the highest rate with at most 1% misses.")
    ] = False,
    slo: Annotated[
        list[str] | None, Option(help="Exit 1 unless this holds: p99=2ms, misses=1%, errors=0.")
    ] = None,
    check_every: Annotated[
        int, Option(min=1, help="Put one answer in this many through the checker.")
    ] = 100,
    connections: Annotated[int, Option(min=1, max=1024, help="To each address.")] = 4,
    retry: Annotated[bool, Option(help="Retry lost calls, as a client does by default.")] = False,
    residual_interference: flags.Residual = None,
    evm: flags.Evm = None,
    mcs_table: flags.McsTableName = None,
    sinr_margin_db: flags.SinrMargin = None,
    max_scheduled_users: flags.MostUsers = None,
    sinr_mapping: flags.SinrMapping = None,
    grant_format: flags.GrantFormat = None,
    superposition: flags.Superposition = None,
    method: flags.MethodName = None,
    plot: flags.Plot = None,
    json: flags.Json = False,
    server: flags.Server = None,
    tls: flags.UseTls = False,
    tls_ca: flags.TlsCa = None,
    tls_cert: flags.TlsCert = None,
    tls_key: flags.TlsKey = None,
    token_file: flags.TokenFile = None,
) -> None:
    """Send slots on a clock, and time each from when it was due."""
    import uvloop

    from mcnoma_client.loadtest import generate
    from mcnoma_client.loadtest.tally import Tally, parse_objective

    chosen = flags.backend(server, tls, tls_ca, tls_cert, tls_key, token_file)
    objectives = [parse_objective(part) for text in slo or () for part in text.split(",")]
    (check_size if antennas else check_shape)(users, subcarriers)
    check_target("--plot", plot, FIGURE_SUFFIXES)
    deadline_s = 1 / slots_per_s if deadline_ms is None else deadline_ms / 1000
    if not all(map(math.isfinite, (slots_per_s, duration_s, deadline_s, timeout_s))):
        raise InvalidInputError("--slots-per-s and the times: expected numbers, got nan.")
    options = Options(method) if method else None
    link = flags.link_fields(
        residual_interference,
        evm,
        mcs_table,
        sinr_margin_db,
        max_scheduled_users,
        sinr_mapping,
        grant_format,
        superposition,
    )
    load = generate.Load(
        mode, cells, slots_per_s, duration_s, deadline_s, max(timeout_s, deadline_s), users,
        subcarriers, options, check_every, link, antennas=antennas,
    )  # fmt: skip
    kinds = kinds_of(generate.draw_slot(np.random.default_rng(0), load))  # refuses bad flags, too
    steps: list[dict[str, Any]] = []

    def on_step(rate: float, tally: Tally, holds: bool) -> None:
        steps.append({"slots_per_s": rate, "holds": holds, **tally.report()})
        say(f"{cells} x {rate:.0f} slots/s: {tally.misses / tally.slots:.1%} missed")

    async def run(arguments: dict[str, Any], load: generate.Load) -> generate.Measured:
        async with AsyncClient(**arguments, connections=connections, retry=retry) as client:
            if ramp:
                return await generate.ramp(client, load, on_step)
            return generate.Measured(slots_per_s, await generate.generate(client, load))

    with flags.with_server(chosen, *kinds) as backend, stop_on_interrupt() as stopped:
        stoppable = dataclasses.replace(load, stopped=stopped)
        rate, tally = uvloop.run(run(backend.client_arguments(), stoppable))

    missed = [each.text for each in objectives if each.measured(tally) > each.limit]
    report = {
        "mode": mode,
        "cells": cells,
        "slots_per_s": rate,
        **tally.report(),
        "missed_slos": missed,
    }
    pace = "no rate held" if rate is None else f"{cells} x {rate:.0f} slots/s"
    size = f"{users} x {subcarriers}" + f" x {antennas}" * bool(antennas)
    title = f"{mode}, {size}: {pace}" + ", the highest that held" * (ramp and bool(rate))
    if json:
        print_json(report | ({"ramp": steps} if ramp else {}))
    else:
        _print_report(title, report)
    if plot is not None:
        from mcnoma_client.figures.plots import plot_load

        plot_load(title, tally.latencies, tally.lateness, 1000 * deadline_s, plot)
    for text in missed:
        say(f"Missed --slo {text}.")
    wrong = tally.wrong + sum(step["wrong"] for step in steps)
    if stopped():
        raise Exit(INTERRUPTED)
    raise Exit(int(bool(missed or wrong or rate is None or not tally.latencies.count)))


def _print_report(title: str, report: dict[str, Any]) -> None:
    rows = [
        (
            "answered",
            f"{report['answered']} of {report['slots']}, {report['answered_per_s']:.0f} a second",
        ),
        (
            f"missed {report['deadline_ms']:.3g} ms",
            f"{report['misses']} ({report['misses'] / report['slots']:.2%})",
        ),
        *((f"error {code}", count) for code, count in report["errors"].items()),
        ("wrong answers", f"{report['wrong']} of {report['checked']} checked"),
    ]
    print_table(title, (), rows)
    print_latencies(
        {
            "answered, from when due": report["latency_ms"],
            "sent, from when due": report["generator_lateness_ms"],
        }
    )
