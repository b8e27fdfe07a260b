"""3GPP's XR capacity: the most video users a cell at which 90% have 99% of their frames in time.

pip install . pandas
python xr_capacity.py --jobs 2 xr_capacity.png
"""

import argparse

import numpy as np
import pandas
from matplotlib.figure import Figure

from mcnoma_client import study

LOAD, SATISFIED, AIM = "flows.xr.users", "flows.xr.satisfied_share", 0.9
SCHEMES = "classic", "noma"
REAL = {"link.grant_format": "bitmap", "channel.receiver": "codeword"}
# Each weight's name, and the first of the loads at which it is tried.
WEIGHTS = {
    "proportional-fair": ("proportional fairness", 3),
    "m-lwdf": ("M-LWDF", 5),
    "exp-pf": ("EXP/PF", 5),
    "qos": ("the tracker", 5),
}


def capacity(loads: np.ndarray, satisfied: np.ndarray) -> float:
    """Where the share first falls through the aim, between whole loads. 0 users are all content."""
    loads, satisfied = np.r_[0, loads], np.r_[1, satisfied]
    if (satisfied >= AIM).all():
        return loads[-1]
    below = np.argmax(satisfied < AIM)
    return np.interp(AIM, satisfied[[below, below - 1]], loads[[below, below - 1]])


def resampled(table: pandas.DataFrame) -> np.ndarray:
    """Its means over drops that are drawn again, alike for every table of as many drops."""
    drops = np.random.default_rng(0).integers(len(table), size=(2000, len(table)))
    return table.to_numpy()[drops].mean(axis=1)


def interval(values: np.ndarray) -> str:
    return "{:.1f} to {:.1f}".format(*np.percentile(values, [2.5, 97.5]))


def report(tables: dict[tuple[str, str], pandas.DataFrame]) -> None:
    """Each table has a row for each drop, and a column for each load."""
    draws = {
        key: np.array([capacity(t.columns, each) for each in resampled(t)])
        for key, t in tables.items()
    }
    print("scheduler  weights            capacity  95% interval  the tracker's lead")
    for (scheme, weights), table in tables.items():
        own, users = draws[scheme, weights], capacity(table.columns, table.mean().to_numpy())
        lead = "" if weights == "qos" else interval(draws[scheme, "qos"] - own)
        print(f"{scheme:9}  {weights:17}  {users:8.1f}  {interval(own):12}  {lead}")
        if not table.columns[0] < users < table.columns[-1]:
            print("           That is outside the loads that were tried, so it says little.")


def draw(tables: dict[tuple[str, str], pandas.DataFrame]) -> Figure:
    figure = Figure((10, 4.2), layout="constrained")
    for axes, scheme in zip(figure.subplots(1, 2, sharey=True), SCHEMES, strict=True):
        for index, (weights, (label, _)) in enumerate(WEIGHTS.items()):
            table = 100 * tables[scheme, weights]
            mean, ends = (
                table.mean().to_numpy(),
                np.percentile(resampled(table), [2.5, 97.5], axis=0),
            )
            line = {"marker": "s^vo"[index], "capsize": 2, "elinewidth": 0.7, "label": label}
            axes.errorbar(table.columns + 0.04 * (index - 2), mean, abs(ends - mean), **line)
        axes.axhline(100 * AIM, color="grey", linestyle=":")
        axes.set(title=scheme, xlabel="video users in the cell")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("users with 99% of their frames in time (%)")
    figure.axes[0].legend(loc="lower left")
    figure.suptitle(f"Means over {len(table)} drops, with 95% intervals")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("plot", help="the image to write")
    parser.add_argument("--slots", type=int, default=2200, help="of which an eleventh warm up")
    parser.add_argument("--drops", type=int, default=16)
    parser.add_argument("--jobs", type=int, default=1)
    asked, tables = parser.parse_args(), {}
    for weights, (_, first) in WEIGHTS.items():
        frame = study(
            "nr-xr",
            over={LOAD: range(first, first + 4)},
            seeds=asked.drops,
            jobs=asked.jobs,
            only=SCHEMES,
            slots=asked.slots,
            warm_up_slots=asked.slots // 11,
            scheduler={"weights": weights},
            **REAL,
        ).to_frame()
        for scheme, own in frame.groupby("scheme"):
            tables[scheme, weights] = own.pivot(index="seed", columns=LOAD, values=SATISFIED)
    report(tables)
    draw(tables).savefig(asked.plot)


if __name__ == "__main__":
    main()
