"""Draws calibration.png, for emulator.md: python -m docs.images.calibration"""

from pathlib import Path

import numpy as np

from mcnoma import plotting
from mcnoma_client.figures import plots
from tests.support.calibration import PERCENTILES, REFERENCE_DB, calibration_users

LABELS = {"coupling_loss_db": "coupling loss (dB)", "geometry_db": "geometry, with noise (dB)"}

users, figure = calibration_users(seed=0), plotting.new_figure(8.5, 3.6)
percent = np.linspace(0.2, 99.8, 499)
for axes, (key, label) in zip(figure.subplots(1, 2, sharey=True), LABELS.items(), strict=True):
    axes.plot(np.percentile(users[key], percent), percent, label="the emulator")
    axes.plot(REFERENCE_DB[key], PERCENTILES[key], "o", color="black", label="3GPP's reference")
    axes.set(xlabel=label, ylim=(0, 100))
    axes.grid(alpha=0.3)
    print(key, np.percentile(users[key], PERCENTILES[key]).round(1))
figure.axes[0].set_ylabel("users below (%)")
figure.axes[0].legend()
plots.save(figure, Path(__file__).with_suffix(".png"))
