"""Schedule drops of Sionna's urban microcell channel: python umi.py HOST:PORT"""

import sys

import numpy as np
from sionna.phy import config
from sionna.phy.channel import GenerateOFDMChannel, gen_single_sector_topology
from sionna.phy.channel.tr38901 import PanelArray, UMi
from sionna.phy.ofdm import ResourceGrid

from mcnoma import McnomaError, Options, Problem, check
from mcnoma_client import Client, problems_from_sionna

CARRIER_HZ, SPACING_HZ = 3.5e9, 30e3
DROPS, USERS, BLOCKS = 8, 8, 24
BLOCK_HZ = 12 * SPACING_HZ


def draw_problems() -> list[Problem]:
    config.seed = 0
    at_user, at_station = (
        PanelArray(1, 1, "single", "V", pattern, CARRIER_HZ) for pattern in ("omni", "38.901")
    )
    channel = UMi(CARRIER_HZ, "low", at_user, at_station, "downlink")
    channel.set_topology(*gen_single_sector_topology(DROPS, USERS, "umi"))
    grid = ResourceGrid(num_ofdm_symbols=1, fft_size=12 * BLOCKS, subcarrier_spacing=SPACING_HZ)
    drops = problems_from_sionna(
        GenerateOFDMChannel(channel, grid)(DROPS),
        subcarriers_per_block=12,
        noise_power_dbm=-174 + 10 * np.log10(BLOCK_HZ) + 7,
        power_budget_dbm=38,
        subcarrier_bandwidth_hz=BLOCK_HZ,
    )
    return [with_fair_weights(drop) for drop in drops]


def with_fair_weights(problem: Problem) -> Problem:
    """With equal weights one user a subcarrier is optimal, so weigh each by 1 / its rate alone."""
    snr = problem.gain / problem.noise_power_w * problem.power_budget_w / problem.num_subcarriers
    return problem.replace(weights=1 / np.log2(1 + snr).mean(axis=1))


def main(address: str) -> None:
    problems = draw_problems()
    with Client(address) as client:
        noma, oma = (client.allocate_batch(problems, Options(name)) for name in ("sca", "oma"))
    print("drop  feasible  proved_gap  gain_over_oma")
    for problem, ours, alone in zip(problems, noma, oma, strict=True):
        for outcome in ours, alone:
            if isinstance(outcome, McnomaError):
                raise outcome
        feasible = check(problem, ours.allocation).feasible
        gain = ours.weighted_sum_rate / alone.weighted_sum_rate - 1
        print(f"{ours.slot:4}  {feasible!s:>8}  {ours.relative_gap:10.1e}  {gain:+13.1%}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "localhost:50051")
