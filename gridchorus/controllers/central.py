"""Baselines that solve one mixed-integer problem: all agents added up, with or without the grid."""

from functools import lru_cache

import cvxpy as cp
import numpy as np

from gridchorus.controllers.agents import stand_in
from gridchorus.controllers.base import Decision, Instructions, Key, Observation, Orders, Spans
from gridchorus.controllers.formulations.base import Reader
from gridchorus.controllers.formulations.microgrid import MicrogridFormulation
from gridchorus.controllers.formulations.model import Model
from gridchorus.controllers.formulations.operator import OperatorFormulation
from gridchorus.controllers.problems import Problem, relative_gap
from gridchorus.controllers.setting import Setting
from gridchorus.messages import ControllerRecord


class CentralController:
    """Problem 1 of Hans et al."""

    def __init__(self, setting: Setting) -> None:
        self._problem_for = lru_cache(16)(lambda spans, silent: JointProblem(setting, spans, silent))

    def decide(self, observation: Observation) -> Decision:
        return self._problem_for(observation.spans, observation.silent).decide(observation)


class JointProblem:
    """Without spans, every microgrid opens its connection."""

    def __init__(self, setting: Setting, spans: Spans = (), silent: frozenset[str] = frozenset()) -> None:
        self._setting = setting
        scenario, scales = setting.scenario, setting.scales
        model = Model(setting.horizon, scales.overall)
        self._microgrids = {
            name: MicrogridFormulation(model, name, scenario, scales.size_kw[name])
            for name in scenario.microgrids
            if name not in silent
        }
        self._shared = {key: each for own in self._microgrids.values() for key, each in own.shared.items()}
        self._stand_ins = {name: stand_in(model, [Key(name)], setting) for name in sorted(silent)}
        shared = self._shared | {Key(name): each[0] for name, each in self._stand_ins.items()}
        import_kw = cp.vstack([shared[Key(name)] for name in scenario.microgrids])
        self._operator = OperatorFormulation(model, scenario, spans, import_kw, scales.grid_kw) if spans else None
        if not spans:
            model.require(import_kw == 0)
        self._problem = Problem(model, setting.solvers)
        self._solver = self._problem.new_solver()

    def decide(self, observation: Observation) -> Decision:
        problem = self._problem
        values = self._operator.parameters(observation.prices, observation.customers) if self._operator else {}
        for name, microgrid in self._microgrids.items():
            values |= microgrid.parameters(observation.reports[name])
        data = problem.data(values)
        for name, quantities in self._stand_ins.items():
            data = problem.holding(data, [quantities], observation.held_kw([Key(name)]))
        self._solver.load(data)
        relaxed = self._solver.minimise()
        found = problem.make_physical(self._solver, data, relaxed, prove=True)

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
        read = problem.reader(found.x)
        schedule = [self._instructions(read, observation, lead) for lead in self._setting.leads]
        return Decision(schedule, record, {key: read(each) for key, each in self._shared.items()})

    def _instructions(self, read: Reader, observation: Observation, lead: int) -> Instructions:
        orders = {}
        for name, microgrid in self._microgrids.items():
            agreement = microgrid.agreement(np.array([read(each)[lead] for each in microgrid.shared.values()]))
            if not self._operator:
                agreement = agreement._replace(import_kw=0.0, connected=False)
            orders[name] = Orders(agreement, microgrid.setpoints(read, observation.reports[name], lead))
        return Instructions(orders, self._operator.caps(read, observation.customers, lead) if self._operator else None)
