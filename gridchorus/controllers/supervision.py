"""Builds the scenario's controller, and makes sure that every microgrid gets safe orders in every step."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridchorus.controllers.admm import AdmmController
from gridchorus.controllers.base import Controller, Decision, Instructions, Key, Observation, Orders
from gridchorus.controllers.central import CentralController, JointProblem
from gridchorus.controllers.fallback import fall_back
from gridchorus.controllers.formulations.model import Horizon
from gridchorus.controllers.rules import RulesController
from gridchorus.controllers.scaling import Scales, find_scales
from gridchorus.controllers.setting import Setting
from gridchorus.controllers.silence import SilentMicrogrids, without_planned_shedding
from gridchorus.controllers.solvers.program import SolverError
from gridchorus.controllers.solvers.solver import Solvers
from gridchorus.messages import ControllerRecord
from gridchorus.scenarios.schema import Scenario

_PLANNERS: dict[str, Callable[[Setting], Controller]] = {
    "admm": AdmmController,
    "central": CentralController,
    "islanded": JointProblem,
}


class Supervisor:
    """Compiles anew when the horizon shortens or demand outgrows the scaling; uses rules if planning fails."""

    STATE = ("_schedule", "_agreed_kw", "_memory", "_horizon_steps", "_scales")

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._connected = scenario.controller.type != "islanded"
        self._rules = RulesController(scenario, self._connected)
        self.solvers = Solvers(scenario.controller)
        self._schedule: list[Instructions] = []
        self._agreed_kw: dict[Key, np.ndarray] = {}
        self._memory: dict[str, Any] = {}
        self._horizon_steps = 0
        self._scales: Scales | None = None
        self._planners: tuple[Controller, SilentMicrogrids] | None = None

    def instruct(self, observation: Observation) -> tuple[Instructions, ControllerRecord]:
        record = ControllerRecord(planned=False)
        if not self._schedule:
            silent = observation.silent if self._connected else frozenset()
            self._schedule, record, agreed_kw = self._decide(
                observation._replace(silent=silent, agreed_kw=self._agreed_kw)
            )
            self._agreed_kw = {key: each for key, each in self._agreed_kw.items() if key.microgrid in silent}
            self._agreed_kw |= {key: each for key, each in agreed_kw.items() if key.microgrid not in silent}
        self._agreed_kw = {key: each[1:] for key, each in self._agreed_kw.items()}
        instructions = self._schedule.pop(0)
        orders = {name: self._finished(name, each, observation) for name, each in instructions.orders.items()}
        fallbacks = sum(each.agreement.fallback for each in orders.values())
        return instructions._replace(orders=orders), record._replace(fallbacks=fallbacks)

    def _finished(self, name: str, orders: Orders, observation: Observation) -> Orders:
        microgrid = self._scenario.microgrids[name]
        if orders.relaxed:
            setpoints = fall_back(microgrid, observation.reports[name], orders.setpoints, orders.agreement.import_kw)
            orders = Orders(orders.agreement, setpoints)
        return without_planned_shedding(orders, microgrid) if orders.agreement.silent else orders

    def _decide(self, observation: Observation) -> Decision:
        if self._scenario.controller.type == "rules":
            return self._rules.decide(observation)
        try:
            planner, silent = self._planners_for(observation)
            planned = planner.decide(observation)
            record = planned.record
            # The local fallback rounds a relaxed plan, and without agreement that plan may be far off.
            if record.converged or not record.fallbacks:
                silent.add_orders(planned.schedule, observation)
                return planned
        except SolverError as error:
            record = ControllerRecord(converged=False, solver_failures=1, note=str(error))
        (ruled,) = self._rules.decide(observation).schedule
        orders = {
            name: each._replace(agreement=each.agreement._replace(fallback=True, connected=self._connected))
            for name, each in ruled.orders.items()
        }
        return Decision([ruled._replace(orders=orders)], record)

    def _planners_for(self, observation: Observation) -> tuple[Controller, SilentMicrogrids]:
        scenario = self._scenario
        if not self._scales or observation.steps != self._horizon_steps or self._scales.outgrown(scenario, observation):
            self._horizon_steps, self._scales = observation.steps, find_scales(scenario, observation)
            self._planners = None
        if self._planners is None:
            horizon = Horizon(observation.steps, scenario.time.step_hours, scenario.controller.discount)
            setting = Setting(scenario, horizon, self._scales, self.solvers, self._memory)
            self._planners = _PLANNERS[scenario.controller.type](setting), SilentMicrogrids(setting)
        return self._planners
