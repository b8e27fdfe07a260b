"""A scenario's flows as bearers, and the keys that they must agree with."""

import dataclasses
from collections.abc import Collection
from typing import NamedTuple

from mcnoma import InvalidInputError
from mcnoma_client.emulator.scenario.keys import BY_BEARER, Flow, Scenario, Traffic
from mcnoma_client.radio.qos.bearers import Bearer, Slice, check_bearer, check_slices


class Placed(NamedTuple):
    flow: Flow
    bearers: range  # among all of a cell's


class Plan(NamedTuple):
    """Each cell's traffic. Users and bearers are numbered in the order of the flows."""

    flows: dict[str, Placed]
    bearers: list[Bearer]
    slices: dict[str, Slice]


def plan_of(scenario: Scenario) -> Plan:
    """Without flows, ``[traffic]`` is the one flow."""
    flows = scenario.flows or {"traffic": _as_flow(scenario.traffic, scenario.cell.users)}
    users, count = {}, 0
    for name, flow in flows.items():
        users[name], count = range(count, count + flow.users), count + flow.users
    placed, bearers = {}, list[Bearer]()
    for name, flow in flows.items():
        own = [_bearer(k, flow) for k in users[flow.users_of or name]]
        placed[name] = Placed(flow, range(len(bearers), len(bearers) + len(own)))
        bearers += own
    for k, bearer in enumerate(bearers[: scenario.traffic.guaranteed_users]):
        bearers[k] = dataclasses.replace(bearer, guaranteed_rate=scenario.traffic.guaranteed_rate)
    return Plan(placed, bearers, _slices(scenario))


def _as_flow(traffic: Traffic, users: int) -> Flow:
    return Flow(
        traffic.model, users, offered_rate=traffic.offered_rate, file_bits=traffic.file_bits
    )


def _bearer(user: int, flow: Flow) -> Bearer:
    return Bearer(
        user,
        delay_budget_s=flow.delay_budget_s,
        guaranteed_rate=flow.guaranteed_rate,
        weight=flow.weight,
        slice_name=flow.slice_name or None,
    )


def _slices(scenario: Scenario) -> dict[str, Slice]:
    slices = {}
    for name, share in scenario.slices.items():
        try:
            slices[name] = Slice(min_share=share.min_share, max_share=share.max_share)
        except InvalidInputError as error:
            raise InvalidInputError(f"slices.{name}.{error}") from None
    return slices


def following_flows(scenario: Scenario, stated: Collection[str]) -> Scenario:
    """With the users and the weights that its flows imply. ``stated`` are the keys that are set."""
    if not scenario.flows:
        return scenario
    for name, flow in scenario.flows.items():
        _check_users(name, flow, scenario.flows)
    users = sum(flow.users for flow in scenario.flows.values())
    if users == 0:
        raise InvalidInputError(f"flows.{next(iter(scenario.flows))}.users: no flow has a user.")
    if "cell.users" in stated and scenario.cell.users != users:
        raise InvalidInputError(
            f"cell.users: the flows have {users} users, and {scenario.cell.users} were asked for. "
            f"Leave it out, and set flows.{next(iter(scenario.flows))}.users or another flow's."
        )
    usual, is_whole = Traffic(), "flows" in stated  # as from ``Emulation.scenario``
    for key, value in dataclasses.asdict(scenario.traffic).items():
        is_set = value != getattr(usual, key) or (f"traffic.{key}" in stated and not is_whole)
        if is_set and key != "buffer_bits":
            raise InvalidInputError(
                f"traffic.{key}: flows take the place of [traffic]. Set the keys of one of them: "
                f"{', '.join(f'flows.{name}' for name in scenario.flows)}."
            )
    scheduler = scenario.scheduler
    if "scheduler.weights" not in stated:
        scheduler = dataclasses.replace(scheduler, weights="qos")
    cell = dataclasses.replace(scenario.cell, users=users)
    return dataclasses.replace(scenario, cell=cell, scheduler=scheduler)


def _check_users(name: str, flow: Flow, flows: dict[str, Flow]) -> None:
    if not flow.model:
        others = [other for other in flows if flows[other].model]
        raise InvalidInputError(
            f"flows.{name}.model: a new flow needs one, such as 'video'."
            + (f" Or did you mean one of {', '.join(others)}?" if others else "")
        )
    if flow.users_of and flow.users:
        raise InvalidInputError(f"flows.{name}.users_of: takes the place of users. Set those to 0.")
    owners = [other for other in flows if not flows[other].users_of]
    if flow.users_of and flow.users_of not in owners:
        raise InvalidInputError(
            f"flows.{name}.users_of: expected a flow with users of its own, got "
            f"{flow.users_of!r:.60}. Known: {', '.join(owners) or 'none'}."
        )


def check_flows(scenario: Scenario) -> None:
    check_slices(slices := _slices(scenario))
    for name, flow in scenario.flows.items():
        check_bearer(f"flows.{name}", _bearer(0, flow), scenario.cell.slot_s, slices)
        if flow.model == "full-buffer" and flow.delay_budget_s is not None:
            raise InvalidInputError(
                f"flows.{name}.delay_budget_s: a full buffer has no packets. Set another model."
            )
    if slices and not scenario.flows:
        raise InvalidInputError("slices: needs [flows], each of which names its slice_name.")
    if slices and scenario.scheduler.weights not in BY_BEARER:
        raise InvalidInputError(
            f"slices: needs scheduler.weights = 'qos', since {scenario.scheduler.weights!r} has "
            "one weight for all of a user's bearers."
        )
