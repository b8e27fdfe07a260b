"""One cell of the emulator as a Gymnasium environment. Importing this registers it."""

import collections
import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import ThreadpoolController

from mcnoma import Allocation, InvalidInputError, Problem, check
from mcnoma.arrays import Floats, Ints
from mcnoma.validate import numbers
from mcnoma_client.emulator.loop.air import Air
from mcnoma_client.emulator.results.run import GRID_SLOTS
from mcnoma_client.emulator.scenario.setup import Described, described
from mcnoma_client.emulator.schedulers.service import Answer
from mcnoma_client.radio.fairness import FairnessTracker
from mcnoma_client.rpc.backend import InProcess

try:
    import gymnasium
    from gymnasium import spaces
except ModuleNotFoundError:
    raise ModuleNotFoundError("mcnoma_client.gym needs the extra: pip install '.[gym]'") from None

__all__ = ["CellEnv"]

Observation = dict[str, Any]

_ONE_CELL = {"cells": 1, "scheduler": {"coordination": "none", "lead_slots": 0}}
_MOST_BITS = 32.0  # a second for each hertz, in an observation
# Added to each average in the reward, so that no logarithm is infinite: so many bit/s/Hz of a
# user's even share of the band.
_LEAST_BITS = 0.01

_blas = functools.cache(ThreadpoolController)


class CellEnv(gymnasium.Env[Any, NDArray[np.float32]]):
    """A step is a downlink slot. Its reward is the gain in the sum of the log average rates.

    ``gymnasium.make("mcnoma_client.gym:mcnoma/Cell-v0")`` makes one, and passes these arguments on.

    Args:
        scenario: As for ``emulate``. Only its first cell is run, for its ``slots`` an episode.
        action: ``"weights"`` is one a user, from which mcnoma solves the slot. ``"powers"`` is
            users x subcarriers of shares of the budget, which are projected to be feasible.
        compare: Whether ``info`` holds the action's ``value``, ``mcnoma_value`` and
            ``upper_bound``: weighted sum rates, by the scenario's own weights.
        render_mode: ``"rgb_array"``, for a picture of who had each subcarrier in the last slots.
        **changes: Keys of the scenario. Its ``seed`` is that of a first ``reset`` that gives none.

    It can be copied and pickled at any step, as a planner would to try an action.

    Attributes:
        problem: The slot that the next action is for.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("mcnoma_client.gym:mcnoma/Cell-v0", scenario="paper", compare=True)
        >>> seen, _ = env.reset(seed=0)
        >>> seen, reward, _, _, info = env.step(seen["weights"])  # proportional fairness
        >>> reward > 0 and info["value"] <= info["upper_bound"]
        True
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 30}  # noqa: RUF012
    problem: Problem

    def __init__(
        self,
        scenario: Described = "nr-macro",
        action: Literal["weights", "powers"] = "weights",
        compare: bool = False,
        render_mode: str | None = None,
        **changes: Any,
    ) -> None:
        if action not in ("weights", "powers"):
            raise InvalidInputError(f"action: expected 'weights' or 'powers', got {action!r:.40}.")
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InvalidInputError(f"render_mode: expected 'rgb_array', got {render_mode!r:.40}.")
        self.render_mode = render_mode
        self._setup, self._compare = described(scenario, changes, _ONE_CELL), compare
        seed, keys = self._setup.scenario.seed, scenario if isinstance(scenario, Mapping) else ()
        self._first_seed = seed if seed or "seed" in changes or "seed" in keys else None
        if action == "powers" and self._setup.scenario.link.grant_format:
            raise InvalidInputError(
                "action: 'powers' cannot keep to link.grant_format. Use 'weights', or set "
                "link={'grant_format': ''}."
            )
        self._solver = InProcess()
        self._start(self._setup.scenario.seed)
        users, _ = shape = self.problem.gain.shape
        self._action_shape = shape if action == "powers" else (users,)
        self.action_space = spaces.Box(0, 1, self._action_shape)
        self.observation_space = spaces.Dict(
            capacity=spaces.Box(0, _MOST_BITS, shape),
            resent=spaces.Box(0, 1, shape),
            weights=spaces.Box(0, 1, (users,)),
            queue=spaces.Box(0, _MOST_BITS, (users,)),
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """A new drop of users. With a ``seed``, it is the emulator's for that seed."""
        seed, self._first_seed = self._first_seed if seed is None else seed, None
        super().reset(seed=seed)
        self._start(int(self.np_random.integers(2**63)) if seed is None else seed)
        return self._observation(), {}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Send the slot. ``info["user_rate"]`` has what each user received, in bit/s."""
        problem, cell = self.problem, self._air.cells[0]
        sent = self._allocation(action)
        before, active, bits = (
            self._utility(),
            cell.queues.has_data,
            cell.totals.delivered_bits.copy(),
        )
        with _blas().limit(limits=1, user_api="blas"):  # its threads would spin
            self._air.end(self._slot, [Answer(sent, True)])
            self._grid.append(cell.by_prb.users)
            self._go_to_downlink(self._slot + 1)
        rate = (cell.totals.delivered_bits - bits) / self._setup.scenario.cell.slot_s
        self._fairness.update(rate, active)
        info: dict[str, Any] = {"user_rate": rate}
        if self._compare:
            ours = self._solver.allocate(problem)
            info["value"] = check(problem, sent).weighted_sum_rate
            info |= {"mcnoma_value": ours.weighted_sum_rate, "upper_bound": ours.upper_bound}
        is_over = self._slot >= self._setup.scenario.slots
        return self._observation(), self._utility() - before, False, is_over, info

    def render(self) -> NDArray[np.uint8] | None:
        """Time runs down, and subcarriers across. A pair's place has both users' colours."""
        if self.render_mode is None:
            return None
        from mcnoma_client.emulator.results.figure import grid_pixels

        return grid_pixels(self._grid, self._setup.scenario.cell.users)

    def _start(self, seed: int) -> None:
        scenario = dataclasses.replace(self._setup.scenario, seed=seed)
        cell, scheduler = scenario.cell, scenario.scheduler
        self._air = Air(scenario, scheduler.max_users_per_subcarrier, self._setup.recording)
        self._fairness = FairnessTracker(cell.users, window_slots=scheduler.window_slots)
        self._least_rate = (
            _LEAST_BITS * cell.subcarriers * cell.subcarrier_bandwidth_hz / cell.users
        )
        self._grid: collections.deque[Ints] = collections.deque(maxlen=GRID_SLOTS)
        self._go_to_downlink(0)

    def _go_to_downlink(self, slot: int) -> None:
        self._air.begin(slot)
        while not self._air.frame.is_downlink(slot):
            self._air.end(slot, [])
            self._air.begin(slot := slot + 1)
        self._slot, self.problem = slot, self._air.cells[0].station.problem(slot)

    def _utility(self) -> float:
        return float(np.log(self._fairness.average_rate + self._least_rate).sum())

    def _allocation(self, action: ArrayLike) -> Allocation:
        given = numbers("action", action).astype(np.float64)
        if given.shape != self._action_shape or np.isnan(given).any():
            got = "NaN" if given.shape == self._action_shape else f"shape {given.shape}"
            raise InvalidInputError(
                f"action: expected numbers of shape {self._action_shape}, got {got}."
            )
        if given.ndim == 1:
            return self._solver.allocate(self.problem.replace(weights=given.clip(0, 1))).allocation
        return Allocation.from_power(self.problem, _projected(self.problem, given.clip(0, 1)))

    def _observation(self) -> Observation:
        problem, width_hz = self.problem, self.problem.subcarrier_bandwidth_hz
        equal_w = problem.power_budget_w * width_hz / width_hz.sum()
        resent = np.zeros(problem.gain.shape)
        for block in problem.retransmissions:
            resent[block.user, block.subcarriers] = 1
        wanted = (
            np.full(problem.num_users, np.inf) if problem.max_rate is None else problem.max_rate
        )
        seen = {
            "capacity": np.log2(1 + problem.gain / problem.noise_power_w * equal_w),
            "resent": resent,
            "weights": self._fairness.weights,
            "queue": wanted / width_hz.sum(),
        }
        return {
            name: np.minimum(each, _MOST_BITS).astype(np.float32) for name, each in seen.items()
        }


def _projected(problem: Problem, share: Floats) -> Floats:
    """The M largest on each subcarrier, scaled down to its cap and then to the budget."""
    rank = np.argsort(np.argsort(-share, axis=0, kind="stable"), axis=0)
    power_w: Floats = np.where(rank < problem.max_users_per_subcarrier, share, 0.0)
    power_w *= problem.power_budget_w
    total_w, cap_w = power_w.sum(axis=0), problem.subcarrier_power_cap_w
    power_w *= np.divide(cap_w, total_w, out=np.ones(len(cap_w)), where=total_w > cap_w)
    return power_w / max(float(power_w.sum()) / problem.power_budget_w, 1.0)


gymnasium.register("mcnoma/Cell-v0", entry_point=f"{__name__}:CellEnv")
