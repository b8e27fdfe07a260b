"""ns3::McnomaFfMacScheduler inside ns-3's LTE stack, against a live server."""

import subprocess

import numpy as np
import pytest

from tests.support.ns3 import lte_cells
from tests.support.servers import free_address

pytestmark = pytest.mark.release

SHORT = "--users=4", "--duration-s=0.6"
PAYLOAD_SHARE = 1000 / 1030  # a guarantee counts the headers of UDP, IP and PDCP too


@pytest.fixture(scope="module")
def plain(built, server):
    return lte_cells(built, server, *SHORT)


def test_packets_arrive_for_every_user_and_harq_recovers_blocks(plain):
    assert len(plain.packets) == 12 and plain.packets.min() > 20
    assert 5 < plain.error_percent < 15 and plain.recovered_blocks > 100


def test_it_is_level_with_ns3s_proportional_fair_scheduler(built, server):
    def fair_rates(*flags):
        runs = (lte_cells(built, server, *SHORT, f"--RngRun={run}", *flags) for run in range(1, 5))
        return np.array([cells.fair_rate_mbps for cells in runs])

    assert np.mean(fair_rates() / fair_rates("--scheduler=ns3::PfFfMacScheduler")) > 0.98


def test_a_guaranteed_bearer_gets_its_rate(built, server, plain):
    guaranteed = lte_cells(built, server, *SHORT, "--guaranteed-rate=3500kbps")
    assert plain.rate_mbps[0] < 3 and guaranteed.rate_mbps[0] > 0.98 * PAYLOAD_SHARE * 3.5
    assert guaranteed.packets.min() > 0


def test_light_bursts_are_drained(built, server):
    cells = lte_cells(built, server, *SHORT, "--traffic=bursty", "--offered-rate=500kbps")
    assert cells.packets.sum() > 300 and cells.delay_ms.mean() < 50


@pytest.mark.parametrize("rlc", ["um", "am"])
def test_an_uplink_flow_gets_its_acknowledgements_on_an_idle_downlink(built, server, rlc):
    idle = "--users=1", "--traffic=bursty", "--offered-rate=1kbps", "--duration-s=2"
    flags = *idle, f"--rlc={rlc}", "--uplink-rate=3Mbps"
    ours = lte_cells(built, server, *flags)
    fair = lte_cells(built, server, *flags, "--scheduler=ns3::PfFfMacScheduler")
    assert ours.uplink_packets > 0.97 * fair.uplink_packets > 100


def test_in_acknowledged_mode_packets_arrive_for_every_user(built, server):
    """In this run a weak user loses an early PDU, which RLC can only resend whole."""
    assert lte_cells(built, server, *SHORT, "--rlc=am", "--RngRun=2").packets.min() > 20


def test_the_attributes_of_ns3s_own_schedulers_are_honoured(built, server):
    def run(attribute, *more):
        flags = "--users=2", "--duration-s=0.2", f"--ns3::McnomaFfMacScheduler::{attribute}"
        return lte_cells(built, server, *flags, *more)

    without_harq, without_cqi = run("HarqEnabled=false"), run("CqiTimerThreshold=0")
    assert without_harq.recovered_blocks == 0 < without_harq.error_percent
    assert 0 < without_cqi.rate_mbps.sum() < 0.5 * without_harq.rate_mbps.sum()
    assert run("UlGrantMcs=12").recovered_blocks > 0


def test_users_are_handed_over(built, server):
    cells = lte_cells(built, server, "--users=2", "--duration-s=1.5", "--speed-m-per-s=250")
    assert cells.handovers >= 2 and cells.packets.min() > 20


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--ns3::McnomaFfMacScheduler::Deadline=200ms", "Is `mcnoma serve` running?"),
        ("--ns3::LteEnbRrc::DefaultTransmissionMode=2", "transmission mode 2 has two"),
        ("--scheduler=Pf", "--scheduler: expected an ns-3 type name"),
        ("--traffic=video", "--traffic: expected full-buffer or bursty"),
    ],
)
def test_what_cannot_be_served_stops_the_run_with_its_cause(built, tmp_path, flag, message):
    command = built / "lte-cells", f"--server={free_address()}", flag
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode != 0 and message in done.stderr and not done.stdout
