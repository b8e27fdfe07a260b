"""Random logs whose channel is known, in the forms that stacks, phones and simulators write."""

import datetime
from typing import NamedTuple

import numpy as np

START = datetime.datetime(2026, 3, 31, 23, 59, 57)
CLOCKS = (
    ("time", lambda n: f"{2.5 + n:.1f}"),
    ("time_ms", lambda n: 1_750_000_000_000 + 1000 * n),
    ("Timestamp", lambda n: (START + datetime.timedelta(seconds=n)).isoformat()),
    ("time", lambda n: (START + datetime.timedelta(seconds=n)).strftime("%H:%M:%S")),
    ("slot", lambda n: 200 + n),
)
USERS = ("rnti", lambda k: 17921 + 7 * k), ("ue", "ue{}".format), ("imsi", lambda k: k + 1)
LABELS = {
    "rsrp": lambda rng: round(rng.uniform(-120, -70), 1),
    "mcs": lambda rng: rng.integers(28),
    "cellId": lambda rng: 3,
    "state": lambda rng: "connected",
}


class Log(NamedTuple):
    header: list
    rows: list
    sinr_db: np.ndarray  # slots x users x subcarriers

    def text(self):
        return "".join(",".join(map(str, row)) + "\n" for row in (self.header, *self.rows) if row)


def random_log(rng):
    """A row for each slot, user and subcarrier. The columns are in any order."""
    (clock, stamp), (user, label) = (each[rng.integers(len(each))] for each in (CLOCKS, USERS))
    shape = rng.integers(6, 12), rng.integers(2, 5), rng.choice([1, 1, 3])
    sinr_db = rng.uniform(-5, 30, shape).round(2)
    labels = [name for name in LABELS if rng.random() < 0.4]
    header = [clock, user, "sinr", *labels] + (["rb"] if shape[2] > 1 else [])
    rows = [
        [stamp(n), label(k), sinr_db[n, k, i], *(LABELS[name](rng) for name in labels), i]
        for n, k, i in np.ndindex(shape)
    ]
    order = rng.permutation(len(header))
    return Log([header[i] for i in order], [[row[i] for i in order] for row in rows], sinr_db)
