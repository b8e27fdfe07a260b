"""What the tracker gains in `nr-xr`, and what it costs beside a solve."""

import time

import numpy as np

from mcnoma_client import Bearer, QosTracker, Slice, study
from mcnoma_client.figures.intervals import half_width
from mcnoma_service import allocate
from tests.benchmarks.timing import header, ratio_header, ratio_row, row
from tests.support.slots import flat_slot

SLOT_S = 0.5e-3
MEASURES = "xr.in_time_share", "xr.satisfied_share", "voice.satisfied_share", "files.throughput"


def cost(rng, users):
    """Each user has a download, and a bearer with a deadline, or with a guarantee and a slice."""
    promises = {"delay_budget_s": 0.01}, {"guaranteed_rate": 1e5, "slice_name": "a"}
    bearers = [b for k in range(users) for b in (Bearer(k), Bearer(k, **promises[k % 2]))]
    qos, times_s = QosTracker(bearers, slot_s=SLOT_S, slices={"a": Slice(min_share=0.2)}), []
    for _ in range(300):
        slot = flat_slot(rng, users, 18).replace(subcarrier_bandwidth_hz=16 * 132 / SLOT_S)
        queued_bits = rng.exponential(3e5 / users, 2 * users) * (rng.random(2 * users) < 0.7)
        waited_s, started_s = rng.uniform(0, 0.005, 2 * users), time.perf_counter()
        posed = qos.apply(slot, queued_bits, waited_s)
        posed_s, result, solved_s = time.perf_counter(), allocate(posed), time.perf_counter()
        qos.update(result.allocation, qos.fill(result.user_rate * SLOT_S))
        times_s.append((time.perf_counter() - solved_s + posed_s - started_s, solved_s - posed_s))
    ratio_row(f"`apply`, `fill` and `update` over the solve, {users} × 18", *np.transpose(times_s))


def gains():
    over = {"scheduler.weights": ["proportional-fair", "qos"]}
    frame = study("nr-xr", over=over, seeds=16, jobs=2, only="noma").to_frame()
    header("weights", "frames late", "video users satisfied", "voice users", "a file user, Mbit/s")
    for weights, own in frame.groupby("scheduler.weights", sort=False):
        in_time, video, voice, rate = (own[f"flows.{key}"].to_numpy() for key in MEASURES)
        shares = (100 * each for each in (1 - in_time, video, voice))
        shown = (f"{each.mean():.1f} ± {half_width(each):.1f}%" for each in shares)
        row(weights, *shown, f"{rate.mean() / 1e6:.1f}")


def run():
    ratio_header()
    for users in 16, 64:
        cost(np.random.default_rng(0), users)
    print()
    gains()
