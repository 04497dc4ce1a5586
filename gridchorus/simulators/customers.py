"""The grid's own loads and generators: what they want, what is expected of them, and what they get."""

from collections.abc import Sequence
from math import inf

import numpy as np
from scipy import sparse

from gridchorus.balancing import Busbar, Resource
from gridchorus.messages import Capability, Caps, Customers, Role
from gridchorus.scenarios.grid import GridGenerator
from gridchorus.scenarios.loading import Inputs
from gridchorus.scenarios.schema import Scenario
from gridchorus.simulators.forecasts import Forecaster, ForecastRows

CUSTOMER_COLUMNS = ("load_kw", "generation_kw", "unserved_kw", "curtailed_kw", "cost")
_FACTORS = ("p_kw", "q_kvar", "profile")


class CustomerSeries:
    """Constants are known exactly; series only through their forecasts."""

    def __init__(self, inputs: Inputs) -> None:
        scenario, grid = inputs.scenario, inputs.scenario.network
        customers = list(grid.customers())
        self._horizon_steps = scenario.horizon_steps
        self._constants = np.zeros((len(_FACTORS), len(customers), 1))
        self._varying = []
        for number, (path, customer) in enumerate(customers):
            for row, key in enumerate(_FACTORS):
                if profile := inputs.profiles.get((*path, key)):
                    self._varying.append((row, number, profile, Forecaster(inputs, (*path, key))))
                else:
                    self._constants[row, number] = getattr(customer, key)
        self._is_load = np.array([[not isinstance(customer, GridGenerator)] for _, customer in customers])
        index = grid.bus_positions()
        places = ([index[customer.bus] for _, customer in customers], range(len(customers)))
        self._at_buses = sparse.csr_array((np.ones(len(customers)), places), (len(index), len(customers)))

    def at(self, step: int) -> Customers:
        truth = self._by_bus([profile.ahead(step, 1) for *_, profile, _ in self._varying], 1)
        return Customers(*(each[:, 0] for each in truth))

    def forecast(self, step: int) -> tuple[Customers, ForecastRows]:
        forecasts = [forecaster.issue(step) for *_, forecaster in self._varying]
        pairs = zip(self._varying, forecasts, strict=True)
        rows = tuple(row for (*_, forecaster), told in pairs for row in forecaster.rows(step, told))
        return self._by_bus(forecasts, min(map(len, forecasts), default=self._horizon_steps)), rows

    def _by_bus(self, series: list[np.ndarray], steps: int) -> Customers:
        factors = np.repeat(self._constants, steps, axis=2)
        for (row, number, *_), values in zip(self._varying, series, strict=True):
            factors[row, number] = values[:steps]
        drawn_kva = np.where(self._is_load, 1, -1) * (factors[0] + 1j * factors[1]) * factors[2]
        # A load that feeds in counts as generation, and a generator that draws as demand.
        draws = np.where(drawn_kva.real == 0, self._is_load, drawn_kva.real > 0)
        demand_kva, generation_kva = self._at_buses @ (drawn_kva * draws), self._at_buses @ (-drawn_kva * ~draws)
        return Customers(demand_kva.real, generation_kva.real, demand_kva.imag, generation_kva.imag)


class IslandCustomers:
    """One island's customers, who take part in its balance like a microgrid with one load and one PV plant."""

    def __init__(self, buses: np.ndarray, wanted: Customers, caps: Caps | None, unserved_cost_per_kwh: float) -> None:
        self.buses = buses
        self.wanted = wanted = Customers(*(each[buses] for each in wanted))
        self._planned_kw = np.array(wanted[:2]) if caps is None else np.minimum(wanted[:2], np.array(caps)[:, buses])
        demand_kw, generation_kw = self._planned_kw.sum(axis=1).tolist()
        loads = Capability(Role.LOAD, -wanted.demand_kw.sum(), 0.0, unserved_cost_per_kwh)
        generators = Capability(Role.RENEWABLE, 0.0, wanted.generation_kw.sum())
        resources = {
            "loads": Resource(loads, True, -demand_kw),
            "generators": Resource(generators, True, generation_kw),
        }
        self.busbar = Busbar(resources, (-inf, inf), demand_kw - generation_kw)

    def disconnect(self) -> None:
        for resource in self.busbar.resources.values():
            resource.p_kw = 0.0

    def served_kw(self) -> list[np.ndarray]:
        """Demand and generation by bus: the plan scaled down, or with part of what it held back."""
        served_kw = []
        resources = self.busbar.resources.values()
        for resource, planned_kw, wanted_kw in zip(resources, self._planned_kw, self.wanted[:2], strict=True):
            change_kw = abs(resource.p_kw) - planned_kw.sum()
            room_kw = wanted_kw - planned_kw if change_kw > 0 else planned_kw
            served_kw.append(planned_kw + change_kw * (room_kw / room_kw.sum()) if room_kw.any() else planned_kw)
        return served_kw if any(resource.p_kw for resource in resources) else list(0 * self._planned_kw)

    def drawn_kva(self) -> np.ndarray:
        """Reactive power is shed with the active."""
        demand_kva, generation_kva = (
            served_kw
            + 1j * wanted_kvar * np.divide(served_kw, wanted_kw, out=np.ones(len(served_kw)), where=wanted_kw > 0)
            for served_kw, wanted_kw, wanted_kvar in zip(
                self.served_kw(), self.wanted[:2], self.wanted[2:], strict=True
            )
        )
        return demand_kva - generation_kva


def customer_columns(scenario: Scenario, islands: Sequence[IslandCustomers]) -> dict[str, np.ndarray]:
    columns = np.zeros((len(CUSTOMER_COLUMNS), len(scenario.network.buses)))
    for island in islands:
        served_kw = np.array(island.served_kw())
        lost_kw = np.maximum(island.wanted[:2] - served_kw, 0.0)
        cost = lost_kw[0] * scenario.network.unserved_cost_per_kwh * scenario.time.step_hours
        columns[:, island.buses] = [*served_kw, *lost_kw, cost]
    return dict(zip(CUSTOMER_COLUMNS, columns, strict=True))
