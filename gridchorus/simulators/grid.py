"""The mosaik simulator in which set-points meet reality: balancing, islands and the power flow."""

from functools import lru_cache
from math import nan
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gridchorus.balancing import Busbar, Resource
from gridchorus.messages import Agreement, Dispatch, Prices
from gridchorus.scenarios.schema import Scenario, UnitId
from gridchorus.simulators.customers import IslandCustomers, customer_columns
from gridchorus.simulators.islands import Island
from gridchorus.simulators.power_flow import Flows, PowerFlow, Slack
from gridchorus.stepping import SOLE, StepSimulator, Values

_MAX_LOSS_ITERATIONS = 50
_LOSS_TOLERANCE = 1e-9  # of the largest exchange
_VOLTAGE_ROUNDING_PU = 1e-12


class ConnectionRecord(NamedTuple):
    import_kw: float
    import_kvar: float
    dumped_kw: float
    grid_forming: bool
    fee: float
    payment: float
    agreement: Agreement


class OperatorRecord(NamedTuple):
    """A row of operator.csv."""

    power_flow_converged: bool
    islands: int
    upstream_kw: float
    buy_per_kwh: float
    sell_per_kwh: float
    upstream_cost: float
    receipts: float
    sold_kw: float


class GridRecord(NamedTuple):
    operator: OperatorRecord
    lines: dict[str, np.ndarray]
    buses: dict[str, np.ndarray]


class _Part(NamedTuple):
    """What one island holds."""

    buses: np.ndarray
    microgrids: list[str]
    external_grids: list[Slack]
    has_customers: bool


class GridSimulator(StepSimulator):
    MODELS: ClassVar = {
        "Grid": ["lines_out", "prices", "customers", "caps", "record"],
        "Connection": ["agreement", "record"],
        "Terminal": ["capability", "setpoint", "dispatch"],
    }

    def prepare(self, scenario: Scenario) -> None:
        grid = scenario.network
        self._scenario = scenario
        self._power_flow = PowerFlow(grid)
        self._parts = lru_cache(64)(self._find_parts)
        self._bus_index = {name: index for index, name in enumerate(grid.buses)}
        self._bus_of = {name: self._bus_index[scenario.bus_of(each)] for name, each in scenario.microgrids.items()}
        self._external_grids = [
            Slack(self._bus_index[each.bus], each.voltage_pu, each.angle_degree, external=True)
            for each in scenario.external_grids()
        ]
        self._customer_buses = {customer.bus for _, customer in grid.customers()}
        lines, open_ends = grid.branches.values(), grid.open_ends()
        fed_from = (
            each.to_bus if (name, each.from_bus) in open_ends else each.from_bus for name, each in grid.branches.items()
        )
        self._feeding_bus = np.array([self._bus_index[bus] for bus in fed_from], dtype=int)
        self._limit_kw = np.array([line.limit_kw or nan for line in lines])
        self._line_cost_per_kw2h = np.array([line.cost_per_kw2h for line in lines])
        self._min_voltage_pu = np.array([bus.min_voltage_pu for bus in grid.buses.values()])
        self._max_voltage_pu = np.array([bus.max_voltage_pu for bus in grid.buses.values()])

    def advance(self, step: int, received: Values) -> Values:
        if step == self._scenario.time.steps:
            return {}
        lines_out = received[SOLE]["lines_out"]
        busbars = {name: self._self_balanced(name, received) for name in self._scenario.microgrids}
        parts, island_of_bus, in_service = self._parts(lines_out)
        islands = [self._island(part, busbars, received[SOLE]) for part in parts]
        solved = self._settle(parts, islands, island_of_bus, lines_out)
        flows = solved or Flows.filled(self._scenario.network, nan)
        energised = np.array([island.live for island in islands])[island_of_bus]
        customers = customer_columns(self._scenario, [island.customers for island in islands if island.customers])
        record = GridRecord(
            self._operator_record(islands, solved is not None, received[SOLE]["prices"]),
            self._line_columns(flows, in_service),
            self._bus_columns(flows, energised) | customers | {"upstream_kw": self._upstream_kw(parts, islands, flows)},
        )
        outputs: Values = {SOLE: {"record": record}}
        forming = {island.forming for island in islands}
        for name, busbar in busbars.items():
            connection = self._connection_record(name, busbar, name in forming, flows, received[name]["agreement"])
            outputs[name] = {"record": connection}
            for unit, resource in busbar.resources.items():
                setpoint_kw = received[name, unit]["setpoint"].p_kw
                outputs[UnitId(name, unit)] = {"dispatch": Dispatch(resource.p_kw, resource.on, setpoint_kw)}
        return outputs

    def _self_balanced(self, name: str, received: Values) -> Busbar:
        microgrid, agreement = self._scenario.microgrids[name], received[name]["agreement"]
        resources = {
            unit: Resource.following(received[name, unit]["setpoint"], received[name, unit]["capability"])
            for unit in microgrid.units
        }
        import_range_kw = microgrid.exchange.import_range_kw if agreement.connected else (0.0, 0.0)
        busbar = Busbar(resources, import_range_kw, agreement.import_kw)
        busbar.hold_exchange()
        return busbar

    def _find_parts(self, lines_out: frozenset[str]) -> tuple[list[_Part], np.ndarray, np.ndarray]:
        """The islands, each bus's island, and whether each line is in service."""
        grid = self._scenario.network
        parts, island_of_bus = [], np.empty(len(self._bus_index), dtype=int)
        for number, buses in enumerate(grid.islands(lines_out)):
            indices = np.array([self._bus_index[bus] for bus in buses])
            island_of_bus[indices] = number
            parts.append(_Part(indices, [], [], not self._customer_buses.isdisjoint(buses)))
        for name, bus in self._bus_of.items():
            parts[island_of_bus[bus]].microgrids.append(name)
        for slack in self._external_grids:
            parts[island_of_bus[slack.bus]].external_grids.append(slack)
        in_service = grid.lines_in_service(lines_out)
        return parts, island_of_bus, np.array([name in in_service for name in grid.branches], dtype=bool)

    def _island(self, part: _Part, busbars: dict[str, Busbar], received: dict[str, Any]) -> Island:
        upstream, cost_per_kwh = self._scenario.upstream, self._scenario.network.unserved_cost_per_kwh
        return Island(
            {name: busbars[name] for name in part.microgrids},
            upstream.pooled_range_kw(len(part.external_grids)) if upstream and part.external_grids else None,
            IslandCustomers(part.buses, received["customers"], received.get("caps"), cost_per_kwh)
            if part.has_customers
            else None,
        )

    def _settle(
        self, parts: list[_Part], islands: list[Island], island_of_bus: np.ndarray, lines_out: frozenset[str]
    ) -> Flows | None:
        """Alternate balancing and power flow: whoever supplies the losses changes them."""
        slacks = tuple(slack for each in zip(parts, islands, strict=True) for slack in self._slacks(*each))
        slack_buses = [slack.bus for slack in slacks]

        def balance(losses_kw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            drawn_kva = np.zeros(len(island_of_bus), dtype=complex)
            for island, island_losses_kw in zip(islands, losses_kw.tolist(), strict=True):
                island.settle(island_losses_kw)
                for name, busbar in island.busbars.items():
                    drawn_kva[self._bus_of[name]] += busbar.import_kw
                if island.customers:
                    drawn_kva[island.customers.buses] += island.customers.drawn_kva()
            at_slacks_kva = drawn_kva[slack_buses]
            drawn_kva[slack_buses] = 0.0  # these change no flow
            return drawn_kva, at_slacks_kva

        no_losses_kw = np.zeros(len(islands))
        drawn_kva, at_slacks_kva = balance(no_losses_kw)
        for _ in range(_MAX_LOSS_ITERATIONS):
            flows = self._power_flow.solve(lines_out, slacks, drawn_kva)
            if flows is None:
                break
            losses_kw = np.bincount(island_of_bus, flows.shunt_kw, len(islands))
            losses_kw += np.bincount(island_of_bus[self._feeding_bus], flows.loss_kw, len(islands))
            if losses_kw.any():
                solved_kva, (drawn_kva, at_slacks_kva) = drawn_kva, balance(losses_kw)
                if np.abs(drawn_kva - solved_kva).max() > _LOSS_TOLERANCE * np.abs(solved_kva).max():
                    continue
            if overwhelmed := [island for island in islands if island.overwhelmed]:
                for island in overwhelmed:
                    island.black_out()
                return self._settle(parts, islands, island_of_bus, lines_out)
            flows.supplied_kva[slack_buses] += at_slacks_kva
            return flows
        balance(no_losses_kw)
        return None

    def _slacks(self, part: _Part, island: Island) -> list[Slack]:
        if island.forming is None:
            return part.external_grids if island.live else []
        if self._scenario.network.power_flow == "dc":  # without losses any bus will do, and this one stays
            return [Slack(int(part.buses[0]))]
        return [Slack(self._bus_of[island.forming])]

    def _upstream_kw(self, parts: list[_Part], islands: list[Island], flows: Flows) -> np.ndarray:
        """By bus. The power flow divides an island's import among its external grids."""
        upstream_kw = np.zeros(len(self._bus_index))
        for part, island in zip(parts, islands, strict=True):
            if island.upstream_range_kw:
                first, *others = (slack.bus for slack in part.external_grids)
                upstream_kw[others] = flows.supplied_kva[others].real
                upstream_kw[first] = island.upstream_kw - upstream_kw[others].sum()
        return upstream_kw

    def _connection_record(
        self, name: str, busbar: Busbar, forming: bool, flows: Flows, agreement: Agreement
    ) -> ConnectionRecord:
        exchange, import_kw = self._scenario.microgrids[name].exchange, busbar.import_kw
        import_kwh = import_kw * self._scenario.time.step_hours
        return ConnectionRecord(
            import_kw,
            -flows.supplied_kva[self._bus_of[name]].imag if forming else 0.0,
            -busbar.dump.p_kw,
            forming,
            exchange.fee_per_kwh * abs(import_kwh),
            exchange.price_per_kwh * import_kwh,
            agreement,
        )

    def _operator_record(self, islands: list[Island], converged: bool, prices: Prices | None) -> OperatorRecord:
        if prices is None:
            return OperatorRecord(converged, len(islands), 0.0, nan, nan, 0.0, 0.0, 0.0)
        hours, buy, sell = self._scenario.time.step_hours, prices.buy_per_kwh[0], prices.sell_per_kwh[0]
        each_kw = [island.upstream_kw for island in islands]
        bill = sum(kw * hours * (buy if kw > 0 else sell) for kw in each_kw)
        customers_kw = sum(island.customers.busbar.import_kw for island in islands if island.customers)
        receipts = (sum(each_kw) - customers_kw) * hours * self._scenario.operator_price_per_kwh
        sold_kw = sum(max(-kw, 0.0) for kw in each_kw)
        return OperatorRecord(converged, len(islands), sum(each_kw), buy, sell, bill, receipts, sold_kw)

    def _line_columns(self, flows: Flows, in_service: np.ndarray) -> dict[str, np.ndarray]:
        return {
            "in_service": in_service,
            "p_kw": flows.from_kw,
            "loading_percent": 100 * np.maximum(np.abs(flows.from_kw), np.abs(flows.to_kw)) / self._limit_kw,
            "loss_kw": flows.loss_kw,
            "cost": self._line_cost_per_kw2h * flows.from_kw**2 * self._scenario.time.step_hours,
        }

    def _bus_columns(self, flows: Flows, energised: np.ndarray) -> dict[str, np.ndarray]:
        voltage_pu = np.where(energised, flows.voltage_pu, 0.0)
        excess_pu = np.maximum(np.maximum(self._min_voltage_pu - voltage_pu, voltage_pu - self._max_voltage_pu), 0)
        return {
            "energised": energised,
            "voltage_pu": voltage_pu,
            "violation_pu": np.where(~energised | (excess_pu < _VOLTAGE_ROUNDING_PU), 0.0, excess_pu),
            "loss_kw": flows.shunt_kw,
        }
