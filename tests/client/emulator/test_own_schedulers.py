"""Other people's schedulers in the emulator, from Python."""

import itertools
import pickle

import numpy as np
import pytest

from mcnoma import Allocation, InvalidInputError, McnomaError, Options
from mcnoma_client import emulate
from mcnoma_service import allocate
from tests.support.servers import ROOT

MACRO = {"preset": "nr-macro", "slots": 30, "cells": 2, "cell": {"users": 4, "subcarriers": 12}}
TEXTBOOK = f"{ROOT}/client/examples/python/textbook_noma.py:textbook"


def greedy(problem):
    equal_w = problem.power_budget_w / problem.num_subcarriers
    worth = problem.weights[:, None] * np.log2(1 + problem.gain / problem.noise_power_w * equal_w)
    return Allocation.from_power(problem, equal_w * (worth == worth.max(axis=0)))


@pytest.mark.parametrize("scenario", [MACRO, {"slots": 30}])
def test_mcnoma_as_ones_own_scheduler_repeats_the_built_in_run(scenario):
    def shuffled(problem):
        sent = allocate(problem).allocation
        return Allocation(sent.users[::-1].tolist(), sent.power_w[::-1], user_mcs=sent.user_mcs)

    runs = emulate(scenario, {"same": allocate, "shuffled": shuffled}, only="noma")
    for name in "same", "shuffled":
        assert runs[name]["user_throughput"] == pytest.approx(runs["noma"]["user_throughput"])
        assert runs[name]["share_of_mcnoma"] == pytest.approx(1)
        assert 0.5 < runs[name]["share_of_bound"] <= 1 and runs[name]["worst_gap"] is None


def test_any_number_run_beside_ours_on_the_same_traffic(client):
    traffic = {"model": "poisson-file", "file_bits": 1e4}
    runs = emulate(MACRO, [greedy, TEXTBOOK], client=client, traffic=traffic)
    assert list(runs) == ["greedy", "textbook", "noma", "oma", "classic"]
    assert len({report["offered_bits"] for report in runs.values()}) == 1
    for name in "greedy", "textbook":
        assert 0 < runs[name]["share_of_bound"] <= runs[name]["share_of_mcnoma"] < 1
        assert runs[name]["mean_solve_s"] > 0 and runs[name]["delivered_bits"] > 0
    assert runs["textbook"]["paired_share"] > 0 == runs["greedy"]["paired_share"]

    frame = runs.to_frame()
    assert frame.loc["oma", "jain_index"] == runs["oma"]["jain_index"] and len(repr(runs)) < 140
    assert runs.plot()._repr_png_() and pickle.loads(pickle.dumps(runs)) == runs


def test_the_share_worked_by_hand(tmp_path):
    """One user on gains of 3 and 3, given one subcarrier: log2(1 + 6) of 2 log2(1 + 3)."""
    np.save(tmp_path / "h.npy", [[3, 3]])
    cell = {"noise_power_dbm": 30, "power_budget_dbm": 30 + 10 * np.log10(2)}
    channel = {"model": "replay", "file": tmp_path / "h.npy"}
    first = {"first": lambda problem: Allocation.from_power(problem, [[problem.power_budget_w, 0]])}
    report = emulate("paper", first, only=(), slots=3, cell=cell, channel=channel)["first"]
    assert report["share_of_mcnoma"] == pytest.approx(np.log2(7) / 4, rel=1e-5)


def test_each_cell_makes_its_own_instance_of_a_class():
    class Counting:
        made = []  # noqa: RUF012

        def __init__(self):
            self.made.append(self)
            self.calls = 0

        def __call__(self, problem):
            self.calls += 1
            return allocate(problem, Options("oma"))

    assert list(emulate(MACRO, Counting, only=())) == ["Counting"]
    assert [each.calls for each in Counting.made] == [30, 30]


@pytest.mark.parametrize(
    ("spoil", "kind", "message"),
    [
        (lambda sent: Allocation(sent.users, 2 * sent.power_w), McnomaError, "power_budget_w is"),
        (lambda sent: Allocation(sent.users + 9, sent.power_w), McnomaError, "user is not -1"),
        (
            lambda sent: Allocation(sent.users, sent.power_w / 1e6, None, sent.user_mcs),
            McnomaError,
            "below the threshold",
        ),
        (lambda sent: sent.power_w, InvalidInputError, "Allocation.from_power"),
        (lambda sent: None, InvalidInputError, "got NoneType"),
        (lambda sent: Allocation(sent.users.T, sent.power_w.T), InvalidInputError, "transposed"),
    ],
)
def test_a_broken_allocation_stops_the_run_and_says_where(spoil, kind, message):
    calls = itertools.count()

    def faulty(problem):
        sent = greedy(problem)
        return spoil(sent) if next(calls) == 7 else sent

    with pytest.raises(kind, match=f"scheduler faulty, slot 3, cell 1: .*{message}"):
        emulate(MACRO, faulty, only=())


def test_a_schedulers_own_error_keeps_its_traceback():
    with pytest.raises(ZeroDivisionError) as caught:
        emulate(MACRO, {"mine": lambda problem: 1 / 0})
    assert caught.value.__notes__ == ["in scheduler mine, slot 0, cell 0"]


def test_missed_floors_are_counted_and_not_held_against_mcnoma():
    floors = {"guaranteed_rate": 3e6, "guaranteed_users": 6}
    report = emulate("paper", greedy, only=(), slots=12, traffic=floors)["greedy"]
    assert report["floors_unmet"] > 0 and report["share_of_mcnoma"] <= 1


def test_a_scenario_is_a_preset_a_file_or_a_dict_with_changes():
    path = ROOT / "client/examples/closed_loop.toml"
    for given in path, str(path), {"preset": "nr-100mhz", "cell.subcarriers": 18}:
        cell = emulate(given, only="oma", slots=np.int64(2), **{"cell.users": 3}).scenario["cell"]
        assert (cell["users"], cell["subcarriers"], cell["slot_s"]) == (3, 18, 0.5e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": "nr_macro"}, "Did you mean 'nr-macro'"),
        ({"scenario": 3}, "scenario: expected a preset"),
        ({"users": 3}, "Did you mean 'cell.users'"),
        ({"only": "best"}, "only: expected noma"),
        ({"only": ()}, "names no run"),
        ({"schedulers": [greedy, greedy]}, "'greedy' is taken"),
        ({"schedulers": {"NOMA": greedy}}, "'NOMA' is taken"),
        ({"schedulers": [3]}, "expected a function of a Problem"),
        ({"schedulers": Allocation}, "made with no arguments"),
        ({"schedulers": object}, "needs a __call__"),
        ({"schedulers": "mine.py"}, "expected FILE.py:NAME"),
        ({"schedulers": "nowhere.py:f"}, "there is no file"),
        ({"schedulers": "nowhere.near:f"}, "there is no module"),
        ({"schedulers": TEXTBOOK + "s"}, "It has textbook"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(InvalidInputError, match=message):
        emulate(**arguments)
