"""The mosaik simulator in which set-points meet reality: balancing, islands and the power flow."""

from functools import lru_cache
from math import nan
from typing import ClassVar, NamedTuple

import numpy as np

from gridchorus.balancing import Busbar, Resource
from gridchorus.messages import Agreement, Dispatch, Prices
from gridchorus.scenarios.schema import Scenario, UnitId
from gridchorus.simulators.islands import Island
from gridchorus.simulators.power_flow import Flows, PowerFlow
from gridchorus.stepping import SOLE, StepSimulator, Values

_MAX_LOSS_ITERATIONS = 50
_LOSS_TOLERANCE = 1e-9  # of the largest exchange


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


class GridRecord(NamedTuple):
    operator: OperatorRecord
    lines: dict[str, np.ndarray]
    buses: dict[str, np.ndarray]


class GridSimulator(StepSimulator):
    MODELS: ClassVar = {
        "Grid": ["lines_out", "prices", "record"],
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
        self._upstream_bus = self._bus_index[scenario.bus_of(scenario.upstream)] if scenario.upstream else 0
        lines = grid.lines.values()
        self._from_bus = np.array([self._bus_index[line.from_bus] for line in lines], dtype=int)
        self._limit_kw = np.array([line.limit_kw or nan for line in lines])
        self._line_cost_per_kw2h = np.array([line.cost_per_kw2h for line in lines])
        self._min_voltage_pu = np.array([bus.min_voltage_pu for bus in grid.buses.values()])
        self._max_voltage_pu = np.array([bus.max_voltage_pu for bus in grid.buses.values()])

    def advance(self, step: int, received: Values) -> Values:
        if step == self._scenario.time.steps:
            return {}
        lines_out = received[SOLE]["lines_out"]
        busbars = {name: self._self_balanced(name, received) for name in self._scenario.microgrids}
        parts, island_of_bus = self._parts(lines_out)
        islands = [
            Island(buses, {name: busbars[name] for name in names}, self._scenario.upstream if upstream else None)
            for buses, names, upstream in parts
        ]
        solved = self._settle(islands, island_of_bus, lines_out)
        flows = solved or Flows.filled(self._scenario.network, nan)
        energised = np.array([island.live for island in islands])[island_of_bus]
        record = GridRecord(
            self._operator_record(islands, solved is not None, received[SOLE]["prices"]),
            self._line_columns(flows, lines_out),
            self._bus_columns(flows, energised),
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

    def _find_parts(self, lines_out: frozenset[str]) -> tuple[list[tuple[list[str], list[str], bool]], np.ndarray]:
        """Each island's buses, microgrids and whether it has the upstream grid; and each bus's island."""
        islands = self._scenario.network.islands(lines_out)
        island_of_bus = np.empty(len(self._bus_index), dtype=int)
        for number, buses in enumerate(islands):
            island_of_bus[[self._bus_index[bus] for bus in buses]] = number
        members: list[list[str]] = [[] for _ in islands]
        for name, bus in self._bus_of.items():
            members[island_of_bus[bus]].append(name)
        with_upstream = island_of_bus[self._upstream_bus] if self._scenario.upstream else None
        parts = [(buses, members[number], number == with_upstream) for number, buses in enumerate(islands)]
        return parts, island_of_bus

    def _settle(self, islands: list[Island], island_of_bus: np.ndarray, lines_out: frozenset[str]) -> Flows | None:
        """Alternate balancing and power flow: whoever supplies the losses changes them."""
        slack_buses = [self._slack_bus(island) for island in islands if island.live]

        def balance(losses_kw: np.ndarray) -> np.ndarray:
            drawn_kw = np.zeros(len(island_of_bus))
            for island, island_losses_kw in zip(islands, losses_kw.tolist(), strict=True):
                island.settle(island_losses_kw)
                drawn_kw[self._upstream_bus] -= island.upstream_kw
                for name, busbar in island.busbars.items():
                    drawn_kw[self._bus_of[name]] += busbar.import_kw
            drawn_kw[slack_buses] = 0.0  # the power flow finds these
            return drawn_kw

        no_losses_kw = np.zeros(len(islands))
        drawn_kw = balance(no_losses_kw)
        for _ in range(_MAX_LOSS_ITERATIONS):
            flows = self._power_flow.solve(lines_out, slack_buses, drawn_kw)
            if flows is None:
                break
            if not flows.loss_kw.any():
                return flows
            solved_kw = drawn_kw
            drawn_kw = balance(np.bincount(island_of_bus[self._from_bus], flows.loss_kw, len(islands)))
            if np.abs(drawn_kw - solved_kw).max() <= _LOSS_TOLERANCE * np.abs(solved_kw).max():
                return flows
        balance(no_losses_kw)
        return None

    def _slack_bus(self, island: Island) -> int:
        if self._scenario.network.power_flow == "dc":  # without losses any bus will do, and this one stays
            return self._bus_index[island.buses[0]]
        return self._upstream_bus if island.forming is None else self._bus_of[island.forming]

    def _connection_record(
        self, name: str, busbar: Busbar, forming: bool, flows: Flows, agreement: Agreement
    ) -> ConnectionRecord:
        exchange, import_kw = self._scenario.microgrids[name].exchange, busbar.import_kw
        import_kwh = import_kw * self._scenario.time.step_hours
        return ConnectionRecord(
            import_kw,
            -flows.supplied_kvar[self._bus_of[name]] if forming else 0.0,
            -busbar.dump.p_kw,
            forming,
            exchange.fee_per_kwh * abs(import_kwh),
            exchange.price_per_kwh * import_kwh,
            agreement,
        )

    def _operator_record(self, islands: list[Island], converged: bool, prices: Prices | None) -> OperatorRecord:
        if prices is None:
            return OperatorRecord(converged, len(islands), 0.0, nan, nan, 0.0, 0.0)
        upstream_kw = sum(island.upstream_kw for island in islands)
        upstream_kwh = upstream_kw * self._scenario.time.step_hours
        buy, sell = prices.buy_per_kwh[0], prices.sell_per_kwh[0]
        bill = upstream_kwh * (buy if upstream_kwh > 0 else sell)
        receipts = upstream_kwh * self._scenario.operator_price_per_kwh
        return OperatorRecord(converged, len(islands), upstream_kw, buy, sell, bill, receipts)

    def _line_columns(self, flows: Flows, lines_out: frozenset[str]) -> dict[str, np.ndarray]:
        return {
            "in_service": np.array([name not in lines_out for name in self._scenario.network.lines], dtype=bool),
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
            "violation_pu": np.where(energised, excess_pu, 0.0),
        }
