"""Grids of emulations."""

import pickle

import distributed
import numpy as np
import pandas as pd
import pytest

from mcnoma import Allocation, InvalidInputError
from mcnoma_client import emulate, study

SMALL = {"preset": "nr-macro", "cells": 1, "slots": 20, "cell": {"users": 3, "subcarriers": 8}}


def strongest(problem):
    best = problem.gain == problem.gain.max(axis=0)
    return Allocation.from_power(problem, best * problem.power_budget_w / best.sum())


@pytest.fixture(scope="module")
def found(client):
    over = {"cell.users": np.array([2, 3]), "channel": {"evm": [0, 0.1]}}
    return study(SMALL, over=over, seeds=2, seed=5, client=client)


def test_each_row_is_that_emulation(found, client):
    frame = found.to_frame().set_index(["cell.users", "channel.evm", "seed", "scheme"])
    assert len(frame) == 2 * 2 * 2 * 3 and found.failures == []
    alone = emulate(SMALL, client=client, seed=6, cell={"users": 2}, channel={"evm": 0.1})
    untimed = [name for name in frame if "latency" not in name and name != "mean_solve_s"]
    assert list(frame) == list(alone.to_frame())
    np.testing.assert_array_equal(
        frame.sort_index().loc[2, 0.1, 6].loc[list(alone), untimed], alone.to_frame()[untimed]
    )


def test_a_summary_worked_by_hand(found):
    """With two seeds, Student's t is 12.706 and the standard error is half their difference."""
    runs = found.to_frame().query("`cell.users` == 3 and `channel.evm` == 0")
    noma, oma = (runs[runs.scheme == name].cell_throughput.to_numpy() for name in ("noma", "oma"))
    row = found.summary("cell_throughput", baseline="oma").iloc[6]
    assert row[["cell.users", "channel.evm", "scheme", "seeds"]].tolist() == [3, 0, "noma", 2]
    by_hand = noma.mean(), 6.353 * np.ptp(noma), (noma / oma).mean() - 1, 6.353 * np.ptp(noma / oma)
    assert row[["mean", "ci95", "gain", "gain_ci95"]].tolist() == pytest.approx(by_hand, rel=1e-4)
    assert set(found.summary().baseline) == {"classic"}
    assert found.summary("mean_delay_s")["mean"].isna().all()


def test_a_study_is_plain_data_with_a_figure(found):
    opened = pickle.loads(pickle.dumps(found))
    pd.testing.assert_frame_equal(opened.to_frame(), found.to_frame())
    level, *others = opened.plot().axes
    means = found.summary().query("scheme == 'noma' and `channel.evm` == 0")["mean"]
    assert len(others) == 3 and level.lines[0].get_ydata() == pytest.approx(means / 1e6)


def test_jobs_change_nothing_but_the_times(client):
    def frame(jobs):
        own = {"own": lambda problem: strongest(problem)}
        over = {"cell.users": [2, 3]}
        made = study(SMALL, own, over=over, seeds=2, jobs=jobs, client=client).to_frame()
        return made.drop(columns=made.filter(regex="latency|solve_s"))

    alone = frame(1)
    pd.testing.assert_frame_equal(frame(2), alone, check_exact=True)
    on_loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=2, **on_loopback) as dask:
        pd.testing.assert_frame_equal(frame(dask.get_executor()), alone, check_exact=True)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_failed_point_does_not_lose_the_others(client, jobs):
    def fussy(problem):
        if problem.num_users == 3:
            raise ZeroDivisionError("three")
        return strongest(problem)

    how = {"only": "classic", "seeds": 1, "jobs": jobs, "client": client}
    with pytest.warns(UserWarning, match=r"1 of 6 runs failed.*fussy, cell\.users = 3, seed 0"):
        found = study(SMALL, fussy, over={"cell.users": [2, 3, 4]}, **how)
    assert found.to_frame()["cell.users"].tolist() == [2, 2, 3, 4, 4]
    (failure,) = found.failures
    assert (failure["cell.users"], failure["scheme"]) == (3, "fussy")
    assert "ZeroDivisionError: three" in failure["error"]
    assert found.summary("cell_throughput", "fussy").gain.isna().tolist() == [0, 0, 1, 0, 0]
    assert found.plot().axes
    with pytest.raises(ZeroDivisionError):
        study(SMALL, fussy, **how | {"only": ()})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"over": {"cell.usres": [2]}}, "Did you mean 'cell.users'"),
        ({"over": {"cell.users": [2, 0]}}, "cell.users: expected 1 to"),
        ({"over": {"cell.users": 2}}, "cell.users: expected a list"),
        ({"over": {"scheduler.power": "flat"}}, "scheduler.power: expected a list"),
        ({"over": {"cell.users": [2, 2]}}, "twice"),
        ({"over": {"seed": [1, 2]}}, "Set seeds"),
        ({"over": ["cell.users"]}, "over: expected a dict"),
        ({"slotz": 3}, "Did you mean 'slots'"),
        ({"seeds": 0}, "seeds"),
        ({"jobs": 0}, "jobs"),
    ],
    ids=str,
)
def test_a_mistake_is_refused_before_anything_runs(arguments, message):
    calls = []
    with pytest.raises(InvalidInputError, match=message):
        study(SMALL, calls.append, **arguments)
    assert calls == []


def test_a_summary_names_what_it_does_not_know(found):
    with pytest.raises(InvalidInputError, match="Did you mean 'cell_throughput'"):
        found.summary("cell_thruput")
    with pytest.raises(InvalidInputError, match="baseline: expected noma, oma, classic"):
        found.summary(baseline="pf")
