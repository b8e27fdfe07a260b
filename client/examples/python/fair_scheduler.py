"""A proportional-fair scheduler loop over one stream: python fair_scheduler.py HOST:PORT"""

import sys

import numpy as np

from mcnoma import Problem
from mcnoma_client import Client, FairnessTracker

USERS, SUBCARRIERS = 4, 32


def main(address: str) -> None:
    rng, fairness = np.random.default_rng(0), FairnessTracker(USERS)
    path_gain = 10 ** (np.array([-95, -110, -120, -130]) / 10)
    with Client(address) as client, client.allocate_stream() as stream:
        for slot in range(500):
            problem = Problem(
                rng.exponential(size=(USERS, SUBCARRIERS)),
                path_gain=path_gain,
                noise_power_dbm=-114.4,
                power_budget_dbm=43,
                subcarrier_bandwidth_hz=180e3,
                weights=fairness.weights,
            )
            fairness.update(stream.allocate(problem, slot=slot).user_rate)
    for user, rate in enumerate(fairness.average_rate):
        print(f"user {user}: {rate / 1e6:5.2f} Mbit/s")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "localhost:50051")
