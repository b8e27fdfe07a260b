"""mcnoma against Sionna's own scheduler, on Sionna's channel and by Sionna's block errors.

python match.py HOST:PORT
"""

import itertools
import sys

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel, gen_single_sector_topology
from sionna.phy.channel.tr38901 import PanelArray, UMi
from sionna.sys import (
    EESM,
    InnerLoopLinkAdaptation,
    OuterLoopLinkAdaptation,
    PFSchedulerSUMIMO,
    PHYAbstraction,
)

from mcnoma import McsTable, Problem
from mcnoma_client import Client, FairnessTracker, OuterLoop

DROPS, USERS, BLOCKS, SLOTS, CSI_DELAY_SLOTS = 6, 12, 18, 400, 4
CARRIER_HZ, SLOT_S, BLOCK_HZ = 3.5e9, 0.5e-3, 4 * 360e3  # a block is 4 PRBs, and flat
ELEMENTS = 4 * 132  # that carry data in a block
POWER_W, NOISE_W = 10**1.4, 10 ** (-20.4 + 0.7) * BLOCK_HZ  # 44 dBm, and a 7 dB noise figure
EVM, WINDOW_SLOTS = 0.03, 100
TABLE = {"mcs_table_index": 2, "mcs_category": 1}  # 256QAM, downlink
USABLE_MCS = np.arange(2, 27)  # Sionna has no error rates for the others


def draw_snr() -> np.ndarray:
    """Slots x drops x users x blocks: the SNR for each watt, with users at 3 km/h."""
    at_user, at_station = (
        PanelArray(1, 1, "single", "V", pattern, CARRIER_HZ) for pattern in ("omni", "38.901")
    )
    channel = UMi(CARRIER_HZ, "low", at_user, at_station, "downlink")
    speed = {"min_ut_velocity": 3 / 3.6, "max_ut_velocity": 3 / 3.6}
    channel.set_topology(*gen_single_sector_topology(DROPS, USERS, "umi", **speed))
    paths = channel(SLOTS + CSI_DELAY_SLOTS, 1 / SLOT_S)
    h = cir_to_ofdm_channel(BLOCK_HZ * (torch.arange(BLOCKS) - BLOCKS / 2), *paths)
    return np.abs(h[:, :, 0, 0, 0].numpy().astype(complex)).transpose(2, 0, 1, 3) ** 2 / NOISE_W


def as_grid(sinr: np.ndarray) -> torch.Tensor:
    """From drops x users x blocks to Sionna's [drops, symbols, subcarriers, users, streams]."""
    return torch.tensor(sinr.transpose(0, 2, 1)[:, None, :, :, None], dtype=torch.float32)


def elements_of(sinr: np.ndarray) -> torch.Tensor:
    return torch.tensor(ELEMENTS * (sinr > 0).sum(axis=2), dtype=torch.int32)


class Judge:
    """Sionna's effective SINR and block errors."""

    def __init__(self) -> None:
        self.phy, self.eesm = PHYAbstraction(), EESM()

    def effective(self, sinr: np.ndarray, mcs: torch.Tensor) -> torch.Tensor:
        return self.eesm(as_grid(sinr), mcs, mcs_table_index=TABLE["mcs_table_index"])

    def __call__(self, sinr: np.ndarray, mcs: torch.Tensor) -> list[torch.Tensor]:
        """Each user's decoded bits, and its feedback: 1, 0, or -1 if it was sent nothing."""
        sent = {"sinr_eff": self.effective(sinr, mcs), "num_allocated_re": elements_of(sinr)}
        return self.phy(mcs, **sent, **TABLE)[:2]

    def table(self) -> McsTable:
        """The usable rows, each with the SINR at which Sionna loses one block in ten."""
        grid_db = torch.arange(-5, 30, 0.05)
        ones = torch.ones(len(grid_db), dtype=torch.int32)
        sent = {"sinr_eff": 10 ** (grid_db / 10), "num_allocated_re": 2 * ELEMENTS * ones}
        lost = (self.phy(int(mcs) * ones, **sent, **TABLE)[3] for mcs in USABLE_MCS)
        return McsTable(
            spectral_efficiency=McsTable("nr-256qam").spectral_efficiency[USABLE_MCS],
            required_sinr_db=[float(grid_db[rate <= 0.1][0]) for rate in lost],
            eesm_beta=McsTable("nr-256qam").eesm_beta[USABLE_MCS],
        )


def run_sionna(snr: np.ndarray, judge: Judge) -> np.ndarray:
    scheduler = PFSchedulerSUMIMO(USERS, BLOCKS, 1, batch_size=DROPS, beta=1 - 1 / WINDOW_SLOTS)
    inner = InnerLoopLinkAdaptation(judge.phy)
    outer = OuterLoopLinkAdaptation(judge.phy, USERS, delta_up=0.5, batch_size=DROPS)
    sinr = 1 / (BLOCKS / POWER_W / snr + EVM**2)
    bits, total = torch.zeros(DROPS, USERS), np.zeros((DROPS, USERS))
    feedback = -torch.ones(DROPS, USERS, dtype=torch.int32)
    for known, true in zip(sinr, sinr[CSI_DELAY_SLOTS:], strict=False):
        held = scheduler(bits, ELEMENTS * torch.log2(1 + as_grid(known)[..., 0]))
        held = held[:, 0, :, :, 0].numpy().transpose(0, 2, 1)
        expected = judge.effective(known * held, inner(sinr=as_grid(known * held), **TABLE))
        mcs = outer(elements_of(held), harq_feedback=feedback, sinr_eff=expected, **TABLE)
        bits, feedback = judge(true * held, mcs)
        total += bits.numpy()
    return total


def run_mcnoma(
    snr: np.ndarray, judge: Judge, client: Client, residual: float, power: str
) -> np.ndarray:
    fairness = [FairnessTracker(USERS, window_slots=WINDOW_SLOTS) for _ in range(DROPS)]
    loops, total = [OuterLoop(USERS) for _ in range(DROPS)], np.zeros((DROPS, USERS))
    link = {"mcs_table": judge.table(), "residual_interference": residual, "evm": EVM}
    link["sinr_mapping"], block = "eesm", np.arange(BLOCKS)
    if power == "flat":
        link["subcarrier_power_cap_w"] = POWER_W / BLOCKS
    for known, true in zip(snr, snr[CSI_DELAY_SLOTS:], strict=False):
        results = client.allocate_batch(
            Problem(
                known[drop], noise_power_w=1, power_budget_w=POWER_W, **link,
                weights=fairness[drop].weights, sinr_margin_db=loops[drop].sinr_margin_db,
            )
            for drop in range(DROPS)
        )  # fmt: skip
        sinr = np.zeros_like(true)
        for drop, result in enumerate(results):
            users, (strong_w, weak_w) = result.allocation.users, result.allocation.power_w
            noise_w = 1 / true[drop, users, block] + EVM**2 * (strong_w + weak_w)
            sinr[drop, users[0], block] += strong_w / (noise_w[0] + residual * weak_w)
            sinr[drop, users[1], block] += weak_w / (noise_w[1] + strong_w)
        mcs = USABLE_MCS[np.array([result.allocation.user_mcs for result in results])]
        bits, feedback = (
            each.numpy() for each in judge(sinr, torch.tensor(mcs, dtype=torch.int32))
        )
        for drop in range(DROPS):
            fairness[drop].update(bits[drop])
            loops[drop].update(failed=feedback[drop] == 0, sent=feedback[drop] >= 0)
        total += bits
    return total


def main(address: str) -> None:
    config.seed = 0
    torch.set_num_threads(1)
    snr, judge = draw_snr(), Judge()
    # A user below the lowest MCS on average would have a rate of 0, and so spoil a geometric mean.
    covered = snr.mean(axis=(0, 3)) * POWER_W / BLOCKS > 1
    theirs = run_sionna(snr * covered[..., None] + 1e-9, judge)
    print(f"{covered.sum()} users of {covered.size} are in coverage")
    print("residual  sionna_mbit_s  mcnoma_mbit_s  gain  least  most  power")
    with Client(address) as client:
        for power, residual in itertools.product(("free", "flat"), (0.01, 0.001)):
            ours = run_mcnoma(snr * covered[..., None] + 1e-9, judge, client, residual, power)
            means = [
                np.exp([np.log(bits[drop, covered[drop]]).mean() for drop in range(DROPS)])
                for bits in (theirs, ours)
            ]
            rates = [np.exp(np.log(each).mean()) / SLOTS / SLOT_S / 1e6 for each in means]
            gain = means[1] / means[0] - 1
            print(
                f"{residual:8}  {rates[0]:13.2f}  {rates[1]:13.2f}  {rates[1] / rates[0] - 1:+.1%}"
                f"  {gain.min():+.1%}  {gain.max():+.1%}  {power}"
            )


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "localhost:50051")
