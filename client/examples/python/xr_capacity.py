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
FIRST_SEED = 5000  # far from those on which the weights were tuned
REAL = {"link.grant_format": "bitmap", "channel.receiver": "codeword"}
# Each weight's name, and the loads at which it is tried.
WEIGHTS = {
    "proportional-fair": ("proportional fairness", [1, 2, 4]),
    "m-lwdf": ("M-LWDF", [2, 3, 4, 5, 6]),
    "qos": ("the tracker, EXP/PF", [2, 3, 4, 5, 6]),
}


def capacity(loads: np.ndarray, satisfied: np.ndarray) -> float:
    """Where the share last falls through the aim, or 0 if it never reaches it."""
    if not (reached := np.flatnonzero(satisfied >= AIM)).size:
        return 0.0
    around = [min(reached[-1] + 1, len(loads) - 1), reached[-1]]
    return np.interp(AIM, satisfied[around], loads[around])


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
    print("A capacity of 0 says that no load that was tried satisfied enough users.")
    print("scheduler  weights            capacity  95% interval  the tracker's lead")
    for (scheme, weights), table in tables.items():
        own, users = draws[scheme, weights], capacity(table.columns, table.mean().to_numpy())
        lead = "" if weights == "qos" else interval(draws[scheme, "qos"] - own)
        print(f"{scheme:9}  {weights:17}  {users:8.1f}  {interval(own):12}  {lead}")
        shares = (f"{load}: {share:.0%}" for load, share in table.mean().items())
        print(f"           satisfied at {', '.join(shares)}")


def draw(tables: dict[tuple[str, str], pandas.DataFrame]) -> Figure:
    figure = Figure((10, 4.2), layout="constrained")
    for axes, scheme in zip(figure.subplots(1, 2, sharey=True), SCHEMES, strict=True):
        for index, (weights, (label, _)) in enumerate(WEIGHTS.items()):
            table = 100 * tables[scheme, weights]
            mean, ends = (
                table.mean().to_numpy(),
                np.percentile(resampled(table), [2.5, 97.5], axis=0),
            )
            line = {"marker": "s^o"[index], "capsize": 2, "elinewidth": 0.7, "label": label}
            axes.errorbar(table.columns + 0.04 * (index - 1), mean, abs(ends - mean), **line)
        axes.axhline(100 * AIM, color="grey", linestyle=":")
        axes.set(title=scheme, xlabel="video users in the cell")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("users with 99% of their frames in time (%)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle(f"Means over {len(table)} drops, with 95% intervals")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("plot", help="the image to write")
    parser.add_argument("--slots", type=int, default=2200, help="of which an eleventh warm up")
    parser.add_argument("--drops", type=int, default=128)
    parser.add_argument("--jobs", type=int, default=1)
    asked, tables = parser.parse_args(), {}
    for weights, (_, loads) in WEIGHTS.items():
        frame = study(
            "nr-xr",
            over={LOAD: loads},
            seed=FIRST_SEED,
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
