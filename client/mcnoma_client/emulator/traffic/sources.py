"""When packets arrive."""

from collections.abc import Iterator

import numpy as np

from mcnoma_client.emulator.scenario.keys import Traffic


def arrivals(
    rng: np.random.Generator, traffic: Traffic, users: int, slot_s: float
) -> Iterator[list[tuple[int, float]]]:
    """Each slot's packets, as their users and their bits. A full buffer has none."""
    mean_bits = traffic.offered_rate * slot_s
    while True:
        if traffic.model == "poisson-file":
            files = rng.poisson(mean_bits / traffic.file_bits, users)
            yield [(k, traffic.file_bits) for k in np.arange(users).repeat(files).tolist()]
        elif traffic.model == "constant-rate" and mean_bits > 0:
            yield [(k, mean_bits) for k in range(users)]
        else:
            yield []
