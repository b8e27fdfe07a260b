"""Several antennas: closed loops against greedy RZF and WMMSE, the gap, and the time."""

import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from mcnoma import McsTable, Options, check
from mcnoma_client import FairnessTracker, OuterLoop, effective_sinr
from mcnoma_service import allocate
from tests.benchmarks.timing import duration, header, row
from tests.support.antennas import array_channels, array_slot, by_user, fair_slot, greedy_rzf, wmmse

USERS, SUBCARRIERS, SLOTS, WARM_UP, CSI_DELAY = 16, 18, 250, 100, 4
LINK, TABLE = {"evm": 0.03, "residual_interference": 0.001}, McsTable("nr-256qam")
SCHEDULERS = {
    "ours": lambda problem: allocate(problem).allocation,
    "one a beam": lambda problem: allocate(problem, Options("oma")).allocation,
    "WMMSE": functools.partial(wmmse, rounds=12),
    **{error: functools.partial(greedy_rzf, csi_error=error) for error in (0, 0.02, 0.04)},
}


def closed_loop(name, has_table, antennas, correlated, seed):
    """The geometric mean of the users' throughputs. A table comes with late CSI."""
    rng, delay = np.random.default_rng([seed, antennas]), CSI_DELAY * has_table
    channels = array_channels(rng, USERS, SUBCARRIERS, antennas, correlated, SLOTS + delay)
    fairness, loop, rates = FairnessTracker(USERS), OuterLoop(USERS), []
    for known, true in zip(channels, channels[delay:], strict=False):
        table = {"mcs_table": TABLE, "sinr_margin_db": loop.sinr_margin_db} if has_table else {}
        weights = np.maximum(fairness.weights, 1e-3)
        sent = SCHEDULERS[name](array_slot(known, weights=weights, **LINK, **table))
        sinr = true_sinr(true, sent)
        if has_table:
            needed = 10 ** (TABLE.required_sinr_db[sent.user_mcs] / 10)
            failed = effective_sinr(sinr, sent.user_mcs, TABLE) < needed
            loop.update(failed, sinr.any(axis=1), np.ones(USERS))
            rates.append(TABLE.spectral_efficiency[sent.user_mcs] * (sinr > 0).sum(1) * ~failed)
        else:
            rates.append(np.log2(1 + sinr).sum(axis=1))
        fairness.update(rates[-1])
    return np.exp(np.log(np.mean(rates[WARM_UP:], axis=0)).mean())


def true_sinr(h, sent):
    """Users x subcarriers, with the order of cancellation as it was planned."""
    subcarrier, beam = np.indices(sent.users.shape[1:])
    gain = abs(np.einsum("knt,nst->kns", h, sent.precoders)) ** 2
    total_w = sent.power_w.sum(axis=0)
    own, heard = gain[sent.users, subcarrier, beam], (gain * total_w).sum(2)[sent.users, subcarrier]
    partner_w = total_w - sent.power_w
    partner_w[0] *= LINK["residual_interference"]
    noise = 1 + (1 + LINK["evm"] ** 2) * heard + own * (partner_w - total_w)
    return by_user(h.shape[:2], sent, own * sent.power_w / noise)


def loops():
    header("rates", "antennas", "channel", "ours", "one user a beam", "WMMSE")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        cases = {
            (has_table, antennas, correlated): {
                name: [
                    pool.submit(closed_loop, name, has_table, antennas, correlated, seed)
                    for seed in range(1 + has_table)
                ]
                for name in ("ours", "one a beam", 0, *((0.02, 0.04) if has_table else ("WMMSE",)))
            }
            for has_table in (False, True)
            for antennas in (2, 8, 32)
            for correlated in (True, False)
        }
        for (has_table, antennas, correlated), runs in cases.items():
            rate = {name: np.mean([run.result() for run in each]) for name, each in runs.items()}
            rival = max(each for name, each in rate.items() if not isinstance(name, str))
            gains = (
                f"{rate[name] / rival - 1:+.1%}" if name in rate else ""
                for name in ("ours", "one a beam", "WMMSE")
            )
            kind = "table" if has_table else "Shannon"
            row(kind, antennas, "correlated" if correlated else "independent", *gains)


def slots():
    def solve_s(problem):
        return min(allocate(problem).solve_seconds for _ in range(3))

    header("antennas", "gap, Shannon", "WMMSE over the bound, at most", "gap, table", "time, table")
    rng = np.random.default_rng(0)
    for antennas in 2, 8, 32:
        plain = [fair_slot(rng, USERS, SUBCARRIERS, antennas, n % 2, **LINK) for n in range(40)]
        real, results = [each.replace(mcs_table=TABLE) for each in plain], [*map(allocate, plain)]
        theirs = [check(each.replace(max_beams=32), wmmse(each)) for each in plain]
        times_s = np.array(
            [
                [solve_s(p), solve_s(p.replace(gain=p.coefficients[..., 0], num_antennas=0))]
                for p in real
            ]
        )
        shares = [a.weighted_sum_rate / b.upper_bound for a, b in zip(theirs, results, strict=True)]
        ratio = np.median(np.divide(*times_s.T))
        row(
            antennas,
            f"{np.median([each.relative_gap for each in results]):.0%}",
            f"{max(shares):.2f}",
            f"{np.median([allocate(each).relative_gap for each in real]):.0%}",
            f"{duration(np.median(times_s[:, 0]))}, {ratio:.1f} × one antenna",
        )


def run():
    slots()
    print()
    loops()
