"""The Gymnasium environment's pace, with proportional fairness or random powers as the action."""

import gymnasium
import numpy as np

from tests.benchmarks.timing import header, row, time_each


def steps_a_second(scenario, action):
    env = gymnasium.make("mcnoma_client.gym:mcnoma/Cell-v0", scenario=scenario, action=action)
    seen = [env.reset(seed=0)[0]]
    env.action_space.seed(0)

    def step():
        chosen = seen[0]["weights"] if action == "weights" else env.action_space.sample()
        seen[0] = env.step(chosen)[0]

    step()
    return 1 / np.mean(time_each(step, 500))


def run():
    header("scenario", "steps a second, by weights", "by powers")
    for scenario in "paper", "nr-macro":
        row(scenario, *(f"{steps_a_second(scenario, kind):.0f}" for kind in ("weights", "powers")))
