"""Reading a log of one row a link, at two sizes."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np

from mcnoma_client import read_channels
from tests.benchmarks.timing import in_turns, ratio_header, ratio_row


def write_log(rng, path, rows):
    slot, user, rb = np.unravel_index(rng.permutation(rows), (rows // 1000, 10, 100))
    columns = np.column_stack([slot, 17_000 + user, rb, rng.normal(10, 8, rows)])
    np.savetxt(path, columns, "%d,%d,%d,%.2f", header="tti,rnti,prb,sinr_db", comments="")
    return lambda: read_channels(path, db=True)


def peak_mb(read):
    tracemalloc.start()
    read()
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak_bytes / 1e6


def run():
    rng, name = np.random.default_rng(0), "a log of 1,000,000 rows over one of 100,000"
    with tempfile.TemporaryDirectory() as folder:
        reads = [write_log(rng, Path(folder, f"{rows}.csv"), rows) for rows in (10**6, 10**5)]
        ratio_header()
        ratio_row(f"{name}, time", *in_turns(reads, 3, 1)[:, :, 0])
        ratio_row(f"{name}, peak memory", *([peak_mb(r)] for r in reads), "{:.0f} MB".format)
