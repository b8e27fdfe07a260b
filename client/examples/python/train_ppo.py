"""Train Stable-Baselines3's PPO to choose a cell's weights, and set it beside two fixed rules.

pip install '.[gym]' stable-baselines3
python train_ppo.py --seconds 300
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO

SCENARIO = {"scenario": "nr-macro", "slots": 200, "cell": {"users": 6, "subcarriers": 24}}
STEPS_A_ROUND = 512


def make() -> gymnasium.Env[Any, Any]:
    return gymnasium.make("mcnoma_client.gym:mcnoma/Cell-v0", **SCENARIO)


def geometric_mean_mbit_s(policy: Callable[[Any], Any], drops: int) -> float:
    """Of the users' throughputs, over the same drops for every policy."""
    env, logs = make(), []
    for seed in range(drops):
        (seen, _), rates, is_over = env.reset(seed=1000 + seed), [], False
        while not is_over:
            seen, _, _, is_over, info = env.step(policy(seen))
            rates.append(info["user_rate"])
        logs.append(np.log(np.maximum(np.mean(rates, axis=0), 1e3)))  # a starved user has 1 kbit/s
    return float(np.exp(np.mean(logs))) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=300, help="of training")
    parser.add_argument("--drops", type=int, default=10, help="on which each policy is judged")
    asked = parser.parse_args()
    torch.set_num_threads(1)
    # Nearly all of an episode's reward comes in its first slots, so rewards are kept to one scale.
    env = gymnasium.wrappers.ClipReward(make(), -1.0, 1.0)
    agent = PPO("MultiInputPolicy", env, n_steps=STEPS_A_ROUND, gamma=0.9, seed=0, device="cpu")

    def learnt(seen: Any) -> Any:
        return agent.predict(seen, deterministic=True)[0]

    rules = {"equal weights": lambda seen: np.ones(len(seen["weights"])), "PPO, untrained": learnt}
    rules["proportional fairness"] = lambda seen: seen["weights"]
    for name, policy in rules.items():
        print(f"{name:28} {geometric_mean_mbit_s(policy, asked.drops):.3f} Mbit/s", flush=True)

    deadline_s = time.monotonic() + asked.seconds
    while agent.num_timesteps == 0 or time.monotonic() < deadline_s:
        agent.learn(STEPS_A_ROUND, reset_num_timesteps=False)
    name = f"PPO, after {agent.num_timesteps} steps"
    print(f"{name:28} {geometric_mean_mbit_s(learnt, asked.drops):.3f} Mbit/s")


if __name__ == "__main__":
    main()
