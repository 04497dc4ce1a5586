"""Agents: private optimisation problems that show only the quantities they share."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from gridchorus.controllers.formulations.microgrid import MicrogridFormulation
from gridchorus.controllers.formulations.model import Horizon, Model, Scale
from gridchorus.controllers.formulations.network import NetworkFormulation
from gridchorus.controllers.problems import Problem
from gridchorus.controllers.solvers.program import Data
from gridchorus.controllers.topology import Topology
from gridchorus.messages import Caps, Customers, Prices, Report, Setpoint
from gridchorus.scenarios.clock import Clock
from gridchorus.scenarios.schema import ControllerSettings, Microgrid


class ProblemAgent:
    """Minimises its own cost plus a penalty on the distance of its shared quantities from a target."""

    def __init__(self, model: Model, settings: ControllerSettings, shared: Any, keys: Sequence[Hashable]) -> None:
        self.keys, self.model, self.shared = keys, model, shared
        self.problem = Problem(model, settings)
        self.solver = self.problem.new_solver()
        self.columns, self.size_kw = (np.atleast_2d(each) for each in self.problem.place(shared))
        self._pull = np.zeros(self.problem.program.size)

    def pose(self, data: Data) -> None:
        """Take a new problem; `set_penalty` comes next."""
        self.data = data

    def set_penalty(self, penalty: np.ndarray) -> None:
        """In money per kW squared, for each shared quantity and step."""
        self._pull_per_kw = -penalty * self.size_kw / self.problem.cost_scale
        curvature = self.data.curvature.copy()
        curvature[self.columns] -= self._pull_per_kw * self.size_kw
        self._penalised = self.data._replace(curvature=curvature)
        self.solver.load(self._penalised)

    def respond(self, target_kw: np.ndarray) -> np.ndarray:
        self._pull.put(self.columns, self._pull_per_kw * target_kw)
        self.solution = self.solver.minimise(self._pull)
        return self.shared_kw(self.solution)

    def shared_kw(self, solution: np.ndarray) -> np.ndarray:
        return self.size_kw * solution.take(self.columns)

    def last_round(self) -> Data:
        """The problem that `solution` solves."""
        return self._penalised._replace(linear=self._penalised.linear + self._pull)

    def priced(self, data: Data, bill_per_kw: np.ndarray) -> Data:
        linear = data.linear.copy()
        linear[self.columns] += bill_per_kw * self.size_kw / self.problem.cost_scale
        return data._replace(linear=linear)

    def cost(self, solution: np.ndarray) -> float:
        return self.problem.cost(self.data, solution)


class MicrogridAgent(ProblemAgent):
    """Knows one microgrid, and shares its import."""

    def __init__(
        self,
        name: str,
        spec: Microgrid,
        clock: Clock,
        settings: ControllerSettings,
        horizon: Horizon,
        scale: Scale,
        size_kw: float,
    ) -> None:
        self.name, self.spec = name, spec
        model = Model(horizon, scale)
        self.formulation = MicrogridFormulation(model, spec, clock, size_kw)
        super().__init__(model, settings, self.formulation.import_kw, [name])
        self._unpenalised = self.problem.new_solver()

    def observe(self, reports: dict[str, Report]) -> None:
        self.reports = reports
        self.uncommitted = self.problem.data(self.formulation.parameters(reports))
        self.pose(self.uncommitted)

    def least_cost(self, bill_per_kw: np.ndarray) -> float:
        """A lower bound on its relaxed cost plus this bill on its import, whatever it imports."""
        data = self.priced(self.problem.without_tie_breaks(self.data), bill_per_kw)
        self._unpenalised.load(data)
        return self.problem.least_cost(data, self._unpenalised.minimise())

    def setpoints(self, solution: np.ndarray) -> dict[str, Setpoint]:
        return self.formulation.setpoints(self.problem.reader(solution), self.reports)


class OperatorAgent(ProblemAgent):
    """Knows one topology of the grid, and keeps a copy of every microgrid's import."""

    def __init__(
        self,
        topology: Topology,
        trade_kw: dict[str, float],
        settings: ControllerSettings,
        horizon: Horizon,
        scale: Scale,
        customers_kw: float = 0.0,
    ) -> None:
        model = Model(horizon, scale)
        import_kw = model.variable(list(trade_kw.values()))
        self.formulation = NetworkFormulation(model, topology, import_kw, scale.power_kw + customers_kw)
        super().__init__(model, settings, import_kw, list(trade_kw))

    def observe(self, prices: Prices | None, customers: Customers | None = None) -> None:
        self.pose(self.problem.data(self.formulation.parameters(prices, customers)))

    def caps(self, customers: Customers | None) -> Caps | None:
        return self.formulation.caps(self.problem.reader(self.solution), customers)

    def least_cost(self, bill_per_kw: np.ndarray) -> float:
        """Its cost less what it is paid. At the prices of its last response, that response is the best."""
        return self.problem.least_cost(self.priced(self.data, -bill_per_kw), self.solution)
