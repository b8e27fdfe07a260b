"""The Gymnasium environment."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from mcnoma import InvalidInputError, Problem
from mcnoma_client import emulate
from mcnoma_client.gym import _projected

SMALL = {"preset": "nr-macro", "slots": 40, "cells": 1, "cell": {"users": 4, "subcarriers": 12}}
BUSY = {"traffic": {"model": "poisson-file", "file_bits": 1e4}, "cell.tdd_pattern": "UDDS"}


def make(scenario=SMALL, **arguments):
    return gymnasium.make("mcnoma_client.gym:mcnoma/Cell-v0", scenario=scenario, **arguments)


def episode(env, seed, policy):
    (seen, _), steps, is_over = env.reset(seed=seed), [], False
    while not is_over:
        seen, reward, _, is_over, info = env.step(policy(seen))
        steps.append({"reward": reward, **info})
    return {key: np.array([step[key] for step in steps]) for key in steps[0]}


@pytest.mark.filterwarnings("error", "ignore:.*symmetric and normalized")
@pytest.mark.parametrize("action", ["weights", "powers"])
@pytest.mark.parametrize("scenario", ["nr-macro", "paper", SMALL | BUSY])
def test_it_passes_gymnasiums_own_check(scenario, action):
    check_env(make(scenario, action=action, compare=True, render_mode="rgb_array").unwrapped)


def test_a_seed_repeats_and_is_the_emulators():
    env = make()
    first, again, other = (
        episode(env, seed, lambda _: env.unwrapped.problem.weights) for seed in (5, 5, 6)
    )
    assert (first["reward"] == again["reward"]).all() and first["reward"][0] != other["reward"][0]
    ours = emulate(SMALL, only="noma", seed=5)["noma"]["user_throughput"]
    assert first["user_rate"].mean(axis=0) == pytest.approx(ours)


def test_the_rewards_add_up_to_the_log_of_the_average_rates():
    steps, least = episode(make(), 0, lambda seen: seen["weights"]), 0.01 * 12 * 360e3 / 4
    expected = np.log1p(steps["user_rate"].mean(axis=0) / least).sum()
    assert steps["reward"].sum() == pytest.approx(expected) and "mcnoma_value" not in steps


@pytest.mark.parametrize("power", ["free", "flat"])
def test_any_powers_are_made_feasible_and_fall_short_of_mcnoma(rng, power):
    env = make("paper", action="powers", compare=True, slots=20, scheduler={"power": power})
    steps = episode(env, 0, lambda _: rng.normal(0.3, 1, env.action_space.shape))
    assert (steps["value"] > 0).all() and (steps["value"] < steps["mcnoma_value"]).all()
    assert (steps["mcnoma_value"] <= steps["upper_bound"]).all()


def test_the_projection_worked_by_hand():
    problem = Problem(
        np.ones((3, 2)), noise_power_w=1, power_budget_w=10, subcarrier_power_cap_w=[4, 20]
    )
    power_w = _projected(problem, np.array([[0.6, 0], [0.2, 0.8], [0.1, 0.8]]))
    assert power_w.ravel() == pytest.approx([1.5, 0, 0.5, 4, 0, 4])


@pytest.mark.parametrize("action", [np.ones(3), np.full(4, np.nan), np.ones((4, 6))])
def test_a_bad_action_is_named(action):
    env = make().unwrapped
    with pytest.raises(InvalidInputError, match=r"action: expected numbers of shape \(4,\)"):
        env.step(action)


@pytest.mark.parametrize("scenario", [SMALL, "paper", "nr-xr", SMALL | BUSY])
def test_a_copy_made_in_mid_episode_goes_on_alike_and_apart(scenario):
    def rewards(env):
        return [env.step(np.ones(env.action_space.shape))[1] for _ in range(12)]

    env = make(scenario)
    env.reset(seed=1)
    rewards(env)
    copied, opened = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    assert rewards(copied) == rewards(opened) == rewards(env) != rewards(env)


@pytest.mark.parametrize("seed", [0, 5])
def test_its_own_seed_is_that_of_the_first_episode(seed):
    def drops(env, first=None):
        return [env.reset(seed=each)[0]["capacity"].sum() for each in (first, None)]

    seeded = drops(make(seed=seed))
    assert seeded == drops(make(), seed) and seeded[0] != seeded[1]
    assert drops(make()) != drops(make())


def test_a_frame_shows_who_had_each_subcarrier():
    env = make("paper", action="powers", render_mode="rgb_array", cell={"subcarriers": 4})
    env.reset(seed=0)
    assert (env.render() == 255).all()
    share = np.zeros((6, 4))
    share[0, :2] = share[1, 1] = 0.1
    env.step(share)
    alone, paired, idle = (np.unique(env.render()[-8:, x], axis=0) for x in (80, 240, 400))
    assert len(alone) == 1 and len(paired) == 2 and alone[0] in paired and (idle == 255).all()
