"""Draws stack.png, the example of concepts.md: python docs/images/stack.py"""

from pathlib import Path

import numpy as np

from mcnoma import plotting
from mcnoma_client.figures import plots

figure = plotting.new_figure(8.5, 4)
stack, worth = figure.subplots(1, 2, sharey=True, width_ratios=(1, 1.5))
stack.bar(0, 0.8, color="C0")
stack.bar(0, 3.2, bottom=0.8, color="C1")
labels = (
    (0.4, "near user: 0.8 W\ncancels the far signal"),
    (2.4, "far user: 3.2 W\nhears the 0.8 W\nbelow it as noise"),
)
for height_w, text in labels:
    stack.text(0, height_w, text, ha="center", va="center", color="white", weight="bold")
stack.set(title="The stack", ylabel="height z in the stack (W)", xticks=[], ylim=(0, 4))

z = np.linspace(0, 4, 401)
near, far = 1 / (0.1 + z), 2 / (1 + z)
worth.plot(near, z, color="C0", label="near user: 1 / (0.1 + z)")
worth.plot(far, z, color="C1", label="far user: 2 / (1 + z)")
worth.fill_betweenx(z, near, where=z <= 0.8, color="C0", alpha=0.25, lw=0)
worth.fill_betweenx(z, far, where=z >= 0.8, color="C1", alpha=0.25, lw=0)
worth.axhline(0.8, color="grey", linestyle=":")
worth.text(3.95, 0.88, "they cross at 0.8 W", ha="right", color="dimgrey")
worth.set(title="Each slice goes to whoever gains more", xlim=(0, 4))
worth.set_xlabel("weighted rate from one more watt (nat/s/Hz)")
worth.legend()
plots.save(figure, Path(__file__).with_suffix(".png"))
