"""A power factor is convex only for one direction of the active power. A first plan without the limit gives that."""

from collections.abc import Mapping

import numpy as np

from gridchorus.controllers.base import POWER, Controller, Decision, Key, Observation
from gridchorus.controllers.formulations.connection_duties import DIRECTION
from gridchorus.scenarios.schema import Scenario

_SERVICE = "power_factor"
_NEGLIGIBLE = 1e-3  # of the largest exchange


def needs_direction(scenario: Scenario, observation: Observation) -> bool:
    if _SERVICE not in observation.duties or not scenario.plans_ac or not scenario.upstream:
        return False
    return scenario.upstream.export_limit_kw != 0 and bool(observation.duties[_SERVICE]["at_least"].any())


def _with_terms(observation: Observation, terms: dict[str, np.ndarray]) -> Observation:
    return observation._replace(duties={**observation.duties, _SERVICE: {**observation.duties[_SERVICE], **terms}})


def unlimited(observation: Observation) -> Observation:
    return _with_terms(observation, {"at_least": np.zeros(observation.steps)})


def directed(observation: Observation, shared_kw: Mapping[Key, np.ndarray]) -> Observation:
    """`shared_kw` is from the plan for the `unlimited` observation."""
    silent = [key for key in observation.agreed_kw if key.microgrid in observation.silent]
    shared_kw = {**shared_kw, **dict(zip(silent, observation.held_kw(silent), strict=True))}
    drawn_kw = sum((each for key, each in shared_kw.items() if key.product == POWER), np.zeros(observation.steps))
    if customers := observation.customers:
        drawn_kw = drawn_kw + (customers.demand_kw - customers.generation_kw).sum(axis=0)
    return _with_terms(observation, {DIRECTION: np.where(drawn_kw < -_NEGLIGIBLE * np.abs(drawn_kw).max(), -1.0, 1.0)})


def decide_with_direction(controller: Controller, scenario: Scenario, observation: Observation) -> Decision:
    if scenario.controller.type not in ("admm", "central") or not needs_direction(scenario, observation):
        return controller.decide(observation)
    first = controller.decide(unlimited(observation))
    decision = controller.decide(directed(observation, first.agreed_kw))
    record = decision.record._replace(rounds=first.record.rounds + decision.record.rounds)
    return decision._replace(record=record, residuals=[*first.residuals, *decision.residuals])
