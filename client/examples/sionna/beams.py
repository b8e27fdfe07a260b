"""Schedule Sionna's urban microcell channel from 8 antennas: python beams.py HOST:PORT

Sionna then sends the answer through its own channel, and measures each place's SINR.
"""

import sys

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.channel import ApplyOFDMChannel, GenerateOFDMChannel, gen_single_sector_topology
from sionna.phy.channel.tr38901 import PanelArray, UMi
from sionna.phy.ofdm import ResourceGrid

from mcnoma import Allocation
from mcnoma_client import Client, problems_from_sionna

CARRIER_HZ, BLOCK_HZ = 3.5e9, 1.44e6  # a block is 4 PRBs, and is taken to be flat
DROPS, USERS, BLOCKS, ANTENNAS = 4, 16, 18, 8
NOISE_W = 10 ** (-20.4 + 0.7) * BLOCK_HZ  # with a 7 dB noise figure


def draw_channel() -> torch.Tensor:
    config.seed, config.precision = 0, "double"
    at_user = PanelArray(1, 1, "single", "V", "omni", CARRIER_HZ)
    at_station = PanelArray(1, ANTENNAS, "single", "V", "38.901", CARRIER_HZ)
    channel = UMi(CARRIER_HZ, "low", at_user, at_station, "downlink")
    channel.set_topology(*gen_single_sector_topology(DROPS, USERS, "umi"))
    grid = ResourceGrid(num_ofdm_symbols=1, fft_size=BLOCKS, subcarrier_spacing=BLOCK_HZ)
    return GenerateOFDMChannel(channel, grid)(DROPS)


def sionnas_sinr(h_freq: torch.Tensor, sent: Allocation) -> np.ndarray:
    """Layers x blocks x beams. Each beam is sent alone, as one batch entry."""
    x = torch.tensor(sent.precoders).permute(1, 2, 0)[:, None, :, None, :]
    received = ApplyOFDMChannel()(x, h_freq.expand(len(x), *h_freq.shape))
    gain = received[:, :, 0, 0].abs().numpy().transpose(1, 2, 0) ** 2  # users x blocks x beams
    block, beam = np.indices(sent.users.shape[1:])
    own, beam_w = gain[sent.users, block, beam], sent.power_w.sum(axis=0)
    others_w = (gain * beam_w).sum(axis=2)[sent.users, block] - own * beam_w
    others_w[1] += own[1] * sent.power_w[0]  # a weak user hears its partner
    return own * sent.power_w / (NOISE_W + others_w)


def main(address: str) -> None:
    h_freq = draw_channel()
    link = {"noise_power_w": NOISE_W, "power_budget_dbm": 44, "mcs_table": "nr-256qam"}
    print("drop  beams_a_block  mbit_s  proved_gap  worst_sinr_error")
    with Client(address) as client:
        for drop, problem in enumerate(
            problems_from_sionna(
                h_freq, keep_antennas=True, subcarrier_bandwidth_hz=BLOCK_HZ, **link
            )
        ):
            snr = problem.gain / NOISE_W * problem.power_budget_w / BLOCKS
            result = client.allocate(problem.replace(weights=1 / np.log2(2 + snr).mean(axis=1)))
            sent, held = result.allocation, result.allocation.users >= 0
            error = abs(sionnas_sinr(h_freq[drop], sent)[held] / sent.sinr[held] - 1).max()
            print(
                f"{drop:4}  {held[0].sum() / BLOCKS:13.1f}  {result.user_rate.sum() / 1e6:6.0f}"
                f"  {result.relative_gap:10.2f}  {error:16.1e}"
            )


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "localhost:50051")
