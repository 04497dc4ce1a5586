"""The operator over a horizon: one network for each stretch of steps with one layout."""

from typing import Any

import cvxpy as cp

from gridchorus.controllers.base import Spans
from gridchorus.controllers.formulations.base import Reader
from gridchorus.controllers.formulations.model import Model
from gridchorus.controllers.formulations.network import NetworkFormulation
from gridchorus.controllers.topology import Topology
from gridchorus.messages import Caps, Customers, Prices
from gridchorus.scenarios.schema import Scenario


class OperatorFormulation:
    def __init__(self, model: Model, scenario: Scenario, spans: Spans, import_kw: Any, size_kw: float) -> None:
        """`import_kw` has a row for each microgrid."""
        self._networks: list[tuple[slice, NetworkFormulation]] = []
        first = 0
        for layout, count in spans:
            steps, first = slice(first, first + count), first + count
            own_kw = import_kw if len(spans) == 1 else import_kw[:, steps]
            network = NetworkFormulation(model.during(steps), Topology(scenario, layout), own_kw, size_kw)
            self._networks.append((steps, network))

    def parameters(self, prices: Prices | None, customers: Customers | None) -> dict[cp.Parameter, Any]:
        values: dict[cp.Parameter, Any] = {}
        for steps, network in self._networks:
            values |= network.parameters(
                prices and Prices(*(each[steps] for each in prices)), _during(customers, steps)
            )
        return values

    def caps(self, read: Reader, customers: Customers | None, lead: int) -> Caps | None:
        steps, network = next((steps, network) for steps, network in self._networks if lead < steps.stop)
        return network.caps(read, _during(customers, steps), lead - steps.start)


def _during(customers: Customers | None, steps: slice) -> Customers | None:
    return customers and Customers(*(each[:, steps] for each in customers))
