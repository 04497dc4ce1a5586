"""Builds the scenario's controller, and makes sure that every step gets safe orders."""

from collections.abc import Callable

from gridchorus.controllers.admm import AdmmController
from gridchorus.controllers.base import Controller, Decision, Observation
from gridchorus.controllers.central import CentralController, JointProblem
from gridchorus.controllers.formulations.model import Horizon
from gridchorus.controllers.rules import RulesController
from gridchorus.controllers.scaling import Scales, find_scales
from gridchorus.controllers.solvers.program import SolverError
from gridchorus.messages import ControllerRecord
from gridchorus.scenarios.schema import Scenario

_PLANNERS: dict[str, Callable[[Scenario, Horizon, Scales], Controller]] = {
    "admm": AdmmController,
    "central": CentralController,
    "islanded": JointProblem,
}


def build_controller(scenario: Scenario) -> Controller:
    return RulesController(scenario) if scenario.controller.type == "rules" else SupervisedPlanner(scenario)


class SupervisedPlanner:
    """Compiles anew when the horizon shortens or demand outgrows the scaling; uses rules if planning fails."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._connected = scenario.controller.type != "islanded"
        self._rules = RulesController(scenario, self._connected)
        self._planner: Controller | None = None

    def decide(self, observation: Observation) -> Decision:
        try:
            planned = self._planner_for(observation).decide(observation)
            record = planned.record
            # The local fallback rounds a relaxed plan, and without agreement that plan may be far off.
            if record.converged or not record.fallbacks:
                return planned
        except SolverError as error:
            record = ControllerRecord(converged=False, solver_failures=1, note=str(error))
        ruled = self._rules.decide(observation)
        orders = {
            name: each._replace(agreement=each.agreement._replace(fallback=True, connected=self._connected))
            for name, each in ruled.orders.items()
        }
        return ruled._replace(orders=orders, record=record._replace(fallbacks=len(orders)))

    def _planner_for(self, observation: Observation) -> Controller:
        scenario = self._scenario
        if (
            self._planner is None
            or observation.steps != self._horizon.steps
            or self._scales.outgrown(scenario, observation)
        ):
            self._horizon: Horizon = Horizon(observation.steps, scenario.time.step_hours, scenario.controller.discount)
            self._scales: Scales = find_scales(scenario, observation)
            self._planner = _PLANNERS[scenario.controller.type](scenario, self._horizon, self._scales)
        return self._planner
