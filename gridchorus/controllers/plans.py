"""What a negotiation comes to once every microgrid has repaired its part."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridchorus.controllers.agents import OperatorAgent, StandIn
from gridchorus.controllers.base import RESERVES, Instructions, Observation
from gridchorus.controllers.links import LinkAgent
from gridchorus.controllers.members import Member, Repair
from gridchorus.controllers.negotiation import Negotiation, Outcome, Rows


class Part(NamedTuple):
    member: Member
    rows: Rows
    repair: Repair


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
        return self.others_cost + sum(part.repair.relaxed_cost for part in self.parts)

    @property
    def cost(self) -> float:
        """NaN if any repair failed."""
        return self.others_cost + sum(part.repair.cost for part in self.parts)

    @property
    def fallbacks(self) -> int:
        return sum(part.repair.failed for part in self.parts)

    def schedule(self, price_per_kwh: np.ndarray, observation: Observation, leads: range) -> list[Instructions]:
        orders = {
            member.name: member.accept(repair.number, price_per_kwh[rows][0]) for member, rows, repair in self.parts
        }
        reserve_prices = [
            (key, prices)
            for part in self.parts
            for key, prices in zip(part.member.keys, price_per_kwh[part.rows], strict=True)
            if key.product in RESERVES
        ]
        read = self.operator.problem.reader(self.operator_solution)
        return [
            self.operator.formulation.instructions(read, observation, lead)._replace(
                orders={name: each[lead] for name, each in orders.items()},
                details=tuple(
                    (key.microgrid, f"{key.product}_price_per_kwh", -float(prices[lead]))
                    for key, prices in reserve_prices
                ),
            )
            for lead in leads
        ]


def repair_all(
    members: Sequence[Member],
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
    others_cost = operator.cost(operator.solution) + sum(link.cost() for link in links)
    for stand_in in stand_ins:
        rows = negotiation.rows(stand_in)
        others_cost += stand_in.billed_cost(stand_in.solution, agreed_kw[rows], bill_per_kw[rows])
    parts = []
    for member in members:
        rows = negotiation.rows(member)
        repair = member.repair(shared_kw[rows], negotiation.tolerance_kw[rows], agreed_kw[rows], bill_per_kw[rows])
        parts.append(Part(member, rows, repair))
    return Plan(outcome, operator, operator.solution, others_cost, parts)
