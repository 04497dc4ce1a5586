"""What a negotiation comes to once every microgrid has repaired its part."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan

import numpy as np

from gridchorus.controllers.agents import MicrogridAgent, OperatorAgent
from gridchorus.controllers.base import Orders
from gridchorus.controllers.fallback import fall_back
from gridchorus.controllers.negotiation import Outcome
from gridchorus.controllers.solvers.program import Found, Infeasible, SolverError
from gridchorus.controllers.tracking import repair
from gridchorus.messages import Agreement


@dataclass(frozen=True)
class Part:
    """One microgrid's plan. Its costs include a bill for what it takes beyond the operator's copy."""

    agent: MicrogridAgent
    import_kw: float
    relaxed: np.ndarray
    relaxed_cost: float
    repaired: Found | None = None
    cost: float = nan
    failure: str = ""

    def orders(self, price_per_kwh: float) -> Orders:
        agent = self.agent
        if self.repaired:
            setpoints = agent.setpoints(self.repaired.x)
        else:
            setpoints = fall_back(agent.spec, agent.reports, agent.setpoints(self.relaxed), self.import_kw)
        price_per_kwh += agent.spec.exchange.price_per_kwh
        return Orders(Agreement(self.import_kw, True, self.repaired is None, price_per_kwh), setpoints)


@dataclass(frozen=True)
class Plan:
    outcome: Outcome
    operator_cost: float
    parts: list[Part]

    @property
    def relaxed_cost(self) -> float:
        return self.operator_cost + sum(part.relaxed_cost for part in self.parts)

    @property
    def cost(self) -> float:
        """NaN if any repair failed."""
        return self.operator_cost + sum(part.cost for part in self.parts)

    @property
    def fallbacks(self) -> int:
        return sum(part.repaired is None for part in self.parts)


def repair_all(
    agents: Sequence[MicrogridAgent], operator: OperatorAgent, outcome: Outcome, tolerance_kw: np.ndarray
) -> Plan:
    agreed_kw = outcome.terms.agreed_kw
    # Without agreement, only the operator's copy is sure to balance and to keep the lines' limits.
    import_kw = outcome.proposed_kw if outcome.converged else agreed_kw
    bill_per_kw = outcome.terms.price_per_kwh * operator.model.horizon.weighted_hours
    parts = [_repair_one(*each) for each in zip(agents, import_kw, tolerance_kw, agreed_kw, bill_per_kw, strict=True)]
    return Plan(outcome, operator.cost(operator.solution), parts)


def _repair_one(
    agent: MicrogridAgent,
    import_kw: np.ndarray,
    tolerance_kw: np.ndarray,
    agreed_kw: np.ndarray,
    bill_per_kw: np.ndarray,
) -> Part:
    def cost(solution: np.ndarray) -> float:
        return agent.cost(solution) + float(bill_per_kw @ (agent.shared_kw(solution)[0] - agreed_kw))

    relaxed, relaxed_cost = agent.solution, cost(agent.solution)
    try:
        found = repair(agent, import_kw, tolerance_kw)
    except SolverError as error:
        failure = "" if isinstance(error, Infeasible) else f"{agent.name}: {error}"
        return Part(agent, import_kw[0], relaxed, relaxed_cost, failure=failure)
    repaired_cost = relaxed_cost if found.x is relaxed else cost(found.x)
    return Part(agent, agent.shared_kw(found.x)[0, 0], relaxed, relaxed_cost, found, repaired_cost)
