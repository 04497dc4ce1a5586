"""The operator's side of the reserve: La Bella et al.'s (17a) to (17c)."""

from typing import Any

import cvxpy as cp
import numpy as np

from gridchorus.controllers.base import RESERVES
from gridchorus.controllers.formulations.model import Model
from gridchorus.controllers.formulations.service_base import Coupling
from gridchorus.messages import Customers
from gridchorus.scenarios.duty import Terms
from gridchorus.scenarios.reserve import DOWN, Reserve


class ReserveFormulation:
    """Only islands that the upstream grid feeds hold reserve for it."""

    def __init__(self, model: Model, spec: Reserve, coupling: Coupling) -> None:
        topology, own = coupling.topology, coupling.connections.own
        self._fed = topology.fed_buses * topology.matters * spec.count_renewables
        self._required_kw, self._price_per_kwh = ({each: model.series() for each in RESERVES} for _ in range(2))
        self._own_kw, self._own_earnings = model.series(), model.series()
        self.shortfalls: dict[str, Any] = {}
        shortfall_per_kwh = spec.shortfall_cost_per_kwh or topology.dearest_shedding_per_kwh / 2
        for direction in RESERVES:
            keys, offered_kw = coupling.shared[direction]
            counts = topology.placed(keys).T @ topology.fed_buses
            if not counts.all():
                model.require(offered_kw[np.flatnonzero(counts == 0)] == 0)
            held_kw = counts @ offered_kw
            if direction == DOWN and own and +1 in own.cuts:
                buses, _, curtailed_kw = own.cuts[+1]
                held_kw -= self._fed[buses] @ curtailed_kw
            model.pay_rate(-cp.multiply(self._price_per_kwh[direction], held_kw))
            if topology.fed_islands:
                self.shortfalls[f"reserve_{direction}"] = shortfall_kw = model.variable(model.power_kw, 0)
                own_kw = self._own_kw if direction == DOWN else 0.0
                model.require(held_kw + own_kw + shortfall_kw >= self._required_kw[direction])
                model.pay_rate(shortfall_per_kwh * shortfall_kw)
        model.pay_rate(-self._own_earnings)

    def parameters(self, terms: Terms, customers: Customers | None) -> dict[Any, Any]:
        own_kw = self._fed @ customers.generation_kw if customers else 0.0
        values = {self._own_kw: own_kw, self._own_earnings: own_kw * terms["down_price_per_kwh"]}
        for direction in RESERVES:
            values[self._required_kw[direction]] = terms[f"{direction}_kw"]
            values[self._price_per_kwh[direction]] = terms[f"{direction}_price_per_kwh"]
        return values
