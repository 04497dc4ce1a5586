"""What a negotiation comes to once every microgrid has repaired its part."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan

import numpy as np

from gridchorus.controllers.agents import MicrogridAgent, OperatorAgent, StandIn
from gridchorus.controllers.base import RESERVES, Instructions, Observation, Orders
from gridchorus.controllers.links import LinkAgent
from gridchorus.controllers.negotiation import Negotiation, Outcome, Rows
from gridchorus.controllers.solvers.program import Found, Infeasible, SolverError
from gridchorus.controllers.tracking import repair


@dataclass(frozen=True)
class Part:
    """One microgrid's plan. Its costs include a bill for what it takes beyond the operator's copy."""

    agent: MicrogridAgent
    rows: Rows
    shared_kw: np.ndarray
    relaxed: np.ndarray
    relaxed_cost: float
    repaired: Found | None = None
    cost: float = nan
    failure: str = ""

    def orders(self, price_per_kwh: np.ndarray, lead: int) -> Orders:
        agent = self.agent
        price = float(price_per_kwh[self.rows][0, lead]) + agent.spec.exchange.price_per_kwh
        if self.repaired:
            return agent.orders(self.repaired.x, self.shared_kw, lead, price)
        agreement, setpoints, _ = agent.orders(self.relaxed, self.shared_kw, lead, price)
        return Orders(agreement._replace(fallback=True), setpoints, relaxed=True)


@dataclass(frozen=True)
class Plan:
    outcome: Outcome
    operator: OperatorAgent
    operator_solution: np.ndarray
    others_cost: float
    """Of all that needs no repair."""
    parts: list[Part]

    @property
    def relaxed_cost(self) -> float:
        return self.others_cost + sum(part.relaxed_cost for part in self.parts)

    @property
    def cost(self) -> float:
        """NaN if any repair failed."""
        return self.others_cost + sum(part.cost for part in self.parts)

    @property
    def fallbacks(self) -> int:
        return sum(part.repaired is None for part in self.parts)

    def instructions(self, price_per_kwh: np.ndarray, observation: Observation, lead: int) -> Instructions:
        orders = {part.agent.name: part.orders(price_per_kwh, lead) for part in self.parts}
        details = tuple(
            (key.microgrid, f"{key.product}_price_per_kwh", -float(prices[lead]))
            for part in self.parts
            for key, prices in zip(part.agent.keys, price_per_kwh[part.rows], strict=True)
            if key.product in RESERVES
        )
        read = self.operator.problem.reader(self.operator_solution)
        return self.operator.formulation.instructions(read, observation, lead)._replace(orders=orders, details=details)


def repair_all(
    agents: Sequence[MicrogridAgent],
    stand_ins: Sequence[StandIn],
    operator: OperatorAgent,
    links: Sequence[LinkAgent],
    negotiation: Negotiation,
    outcome: Outcome,
) -> Plan:
    agreed_kw = outcome.terms.agreed_kw
    # Without agreement, only the operator's copy is sure to balance and to keep the lines' limits.
    shared_kw = outcome.proposed_kw if outcome.converged else agreed_kw
    bill_per_kw = outcome.terms.price_per_kwh * operator.model.horizon.weighted_hours

    def cost(agent: MicrogridAgent | StandIn, solution: np.ndarray) -> float:
        rows = negotiation.rows(agent)
        return agent.cost(solution) + float(np.vdot(bill_per_kw[rows], agent.shared_kw(solution) - agreed_kw[rows]))

    def repaired(agent: MicrogridAgent) -> Part:
        rows, relaxed = negotiation.rows(agent), agent.solution
        relaxed_cost = cost(agent, relaxed)
        try:
            found = repair(agent, shared_kw[rows], negotiation.tolerance_kw[rows])
        except SolverError as error:
            failure = "" if isinstance(error, Infeasible) else f"{agent.name}: {error}"
            return Part(agent, rows, shared_kw[rows], relaxed, relaxed_cost, failure=failure)
        repaired_cost = relaxed_cost if found.x is relaxed else cost(agent, found.x)
        return Part(agent, rows, agent.shared_kw(found.x), relaxed, relaxed_cost, found, repaired_cost)

    others_cost = operator.cost(operator.solution) + sum(cost(each, each.solution) for each in stand_ins)
    others_cost += sum(link.cost() for link in links)
    return Plan(outcome, operator, operator.solution, others_cost, [repaired(agent) for agent in agents])
