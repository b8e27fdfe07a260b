"""Building the ns-3 examples, and reading what `lte-cells` prints."""

from typing import NamedTuple

import numpy as np

from tests.support.servers import ROOT, output_of


class Cells(NamedTuple):
    packets: np.ndarray  # by user, as are the next two
    rate_mbps: np.ndarray
    delay_ms: np.ndarray
    error_percent: float
    recovered_blocks: float
    handovers: float
    fair_rate_mbps: float
    uplink_packets: float = 0


def build(folder):
    output_of("cmake", "-S", ROOT / "client/examples/ns3", "-B", folder)
    output_of("cmake", "--build", folder, "--parallel", 2)
    return folder


def lte_cells(built, server, *flags):
    lines = output_of(built / "lte-cells", f"--server={server.address}", *flags).splitlines()
    assert lines[-1].startswith("geometric mean: ") and lines[-1].endswith(" Mbit/s")
    totals = [float(line.split(": ")[1].split()[0].rstrip("%")) for line in lines if ": " in line]
    by_user = np.loadtxt(lines[1 : -len(totals)], usecols=(2, 3, 4)).T
    return Cells(*by_user, *totals[-4:], *totals[:-4])
