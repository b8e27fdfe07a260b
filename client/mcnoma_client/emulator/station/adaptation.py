"""Link adaptation: the margins that a station asks its scheduler to keep."""

from typing import Any

import numpy as np

from mcnoma.arrays import Bools, Floats, Ints
from mcnoma.mcs import read_table
from mcnoma_client.emulator.messages import TransportBlock
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.radio.outer_loop import USUAL_ERROR_RATE, OuterLoop
from mcnoma_client.radio.qos.bearers import Columns
from mcnoma_client.radio.qos.tracker import error_targets

_MARGIN_DB, _RESENT_MARGIN_DB = 0.3, 0.8


class Adaptation:
    def __init__(self, scenario: Scenario, bearers: Columns) -> None:
        self._table, self._knows_link = (
            read_table(scenario.link.mcs_table),
            scenario.scheduler.knows_link,
        )
        users = scenario.cell.users
        strictness = error_targets(bearers, scenario.cell.slot_s, users) / USUAL_ERROR_RATE
        targets = scenario.link.target_error_rate * strictness
        self._outer_loop = OuterLoop(users, target_error_rate=targets)
        self._unanswered: dict[int, Ints] = {}  # by slot: each user's new block's MCS, or -1

    def fields(self, snr_per_w: Floats, resent: list[int]) -> dict[str, Any]:
        """A problem's gains and link, given the users with a retransmission."""
        margin_db = np.full(len(snr_per_w), _MARGIN_DB)
        margin_db[resent] = _RESENT_MARGIN_DB
        doubt_db = self._outer_loop.sinr_margin_db - _MARGIN_DB
        if self._knows_link:  # then only the noise is in doubt
            snr_per_w = snr_per_w / 10 ** (doubt_db[:, None] / 10)
        else:
            margin_db += doubt_db
        link = {"mcs_table": self._table, "sinr_mapping": "eesm", "sinr_margin_db": margin_db}
        return {"gain": snr_per_w, **link}

    def sent(self, slot: int, blocks: dict[int, TransportBlock], users: int) -> None:
        mcs = self._unanswered[slot] = np.full(users, -1)
        for k, block in blocks.items():
            if block.transmissions == 1:
                mcs[k] = block.mcs

    def answered(self, slot: int, failed: Bools, had_data: Bools) -> None:
        """A success at the top MCS lowers no margin, since that could gain nothing."""
        mcs, top = self._unanswered.pop(slot), len(self._table.required_sinr_db) - 1
        self._outer_loop.update(failed, (mcs >= 0) & (failed | (mcs < top)), had_data)
