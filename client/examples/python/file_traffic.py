"""3GPP's file traffic study: perceived throughput against utilisation, for three schedulers.

pip install . pandas
python file_traffic.py --jobs 2 file_traffic.png
"""

import argparse

from matplotlib.figure import Figure

from mcnoma_client import Study, study

FILE_BITS = 8e5  # 0.1 MB
LOAD, SCHEMES = "traffic.offered_rate", ("noma", "oma", "classic")
PERCENTILES = {"p5": "5th percentile", "p50": "median", "p95": "95th percentile"}


def draw(found: Study) -> Figure:
    """Each scheme has its own utilisation, so the points of one load are not in line."""
    figure = Figure((10, 6.5), layout="constrained")
    levels, gains = figure.subplots(2, len(PERCENTILES), sharex=True)
    used = found.summary("resource_utilisation")
    for (key, title), level, gain in zip(PERCENTILES.items(), levels, gains, strict=True):
        rates = found.summary(f"perceived_throughput_{key}", baseline="classic")
        for scheme, marker in zip(SCHEMES, "os^", strict=True):
            x, y = used[used.scheme == scheme], rates[rates.scheme == scheme]
            line = {"xerr": 100 * x.ci95, "marker": marker, "capsize": 2, "elinewidth": 0.7}
            level.errorbar(100 * x["mean"], y["mean"] / 1e6, y.ci95 / 1e6, label=scheme, **line)
            if scheme != "classic":
                gain.errorbar(100 * x["mean"], 100 * y.gain, 100 * y.gain_ci95, **line)
        level.set(title=title, ylim=(0, None))
        gain.set(xlabel="resource utilisation (%)", xlim=(0, 100))
        gain.axhline(0, color="grey", linewidth=1)
    levels[0].set_ylabel("perceived throughput (Mbit/s)")
    gains[0].set_ylabel("gain over classic at the same load (%)")
    levels[0].legend()
    figure.suptitle(f"Means over {used.seeds.max()} seeds, with 95% intervals")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("plot", help="the image to write")
    parser.add_argument(
        "--rates", type=float, nargs="+", default=[2e6, 3.5e6, 5e6], help="a user's"
    )
    parser.add_argument("--slots", type=int, default=800, help="of which a fifth warm up")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--jobs", type=int, default=1)
    asked = parser.parse_args()
    found = study(
        "nr-uma",
        over={LOAD: asked.rates},
        seeds=asked.seeds,
        jobs=asked.jobs,
        slots=asked.slots,
        warm_up_slots=asked.slots // 5,
        traffic={"model": "poisson-file", "file_bits": FILE_BITS},
    )
    for measure in "resource_utilisation", *(f"perceived_throughput_{p}" for p in PERCENTILES):
        table = found.summary(measure, baseline="classic").drop(columns=["seeds", "baseline"])
        print(f"\n{measure}\n{table.to_string(index=False, float_format='{:.3g}'.format)}")
    draw(found).savefig(asked.plot)


if __name__ == "__main__":
    main()
