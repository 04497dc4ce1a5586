"""Baselines that solve one mixed-integer problem: all agents added up, with or without the grid."""

from functools import lru_cache

import cvxpy as cp

from gridchorus.controllers.base import Decision, Observation, Orders
from gridchorus.controllers.formulations.microgrid import MicrogridFormulation
from gridchorus.controllers.formulations.model import Horizon, Model
from gridchorus.controllers.formulations.network import NetworkFormulation
from gridchorus.controllers.problems import Problem, relative_gap
from gridchorus.controllers.scaling import Scales
from gridchorus.controllers.topology import Topology
from gridchorus.messages import Agreement, ControllerRecord
from gridchorus.scenarios.schema import Scenario


class CentralController:
    """Problem 1 of Hans et al."""

    def __init__(self, scenario: Scenario, horizon: Horizon, scales: Scales) -> None:
        self._problem_for = lru_cache(4)(
            lambda lines_out: JointProblem(scenario, horizon, scales, Topology(scenario, lines_out))
        )

    def decide(self, observation: Observation) -> Decision:
        return self._problem_for(observation.lines_out).decide(observation)


class JointProblem:
    """Without a topology, every microgrid opens its connection."""

    def __init__(self, scenario: Scenario, horizon: Horizon, scales: Scales, topology: Topology | None = None) -> None:
        model = Model(horizon, scales.overall)
        self._microgrids = {
            name: MicrogridFormulation(model, spec, scenario.time, scales.size_kw[name])
            for name, spec in scenario.microgrids.items()
        }
        import_kw = cp.vstack([microgrid.import_kw for microgrid in self._microgrids.values()])
        size_kw = scales.overall.power_kw + scales.customers_kw
        self._network = topology and NetworkFormulation(model, topology, import_kw, size_kw)
        if topology is None:
            model.require(import_kw == 0)
        self._problem = Problem(model, scenario.controller)
        self._solver = self._problem.new_solver()

    def decide(self, observation: Observation) -> Decision:
        problem = self._problem
        values = self._network.parameters(observation.prices, observation.customers) if self._network else {}
        for name, microgrid in self._microgrids.items():
            values |= microgrid.parameters(observation.reports[name])
        data = problem.data(values)
        self._solver.load(data)
        relaxed = self._solver.minimise()
        found = problem.make_physical(self._solver, data, relaxed, prove=True)

        read = problem.reader(found.x)
        orders = {
            name: Orders(
                Agreement(read(microgrid.import_kw)[0] if self._network else 0.0, connected=bool(self._network)),
                microgrid.setpoints(read, observation.reports[name]),
            )
            for name, microgrid in self._microgrids.items()
        }
        relaxed_cost, plan_cost = problem.cost(data, relaxed), problem.cost(data, found.x)
        lower_bound = min(max(relaxed_cost, plan_cost - problem.cost_scale * found.gap), plan_cost)
        record = ControllerRecord(
            converged=not found.time_limited,
            time_limited=found.time_limited,
            relaxed_cost=relaxed_cost,
            lower_bound=lower_bound,
            plan_cost=plan_cost,
            gap=relative_gap(plan_cost, lower_bound, problem.typical_cost),
        )
        return Decision(orders, record, self._network.caps(read, observation.customers) if self._network else None)
