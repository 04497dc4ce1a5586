"""The mosaik simulator in which set-points meet reality: balancing, islands and the power flow."""

from functools import lru_cache
from math import nan
from typing import ClassVar, NamedTuple

import numpy as np

from gridchorus.balancing import Busbar, Resource
from gridchorus.messages import Agreement, Dispatch, Prices
from gridchorus.scenarios.conditions import Conditions, Layout
from gridchorus.scenarios.schema import Scenario, UnitId
from gridchorus.simulators.circuit import Circuit, Settled
from gridchorus.simulators.customers import customer_columns
from gridchorus.simulators.islands import Island
from gridchorus.simulators.power_flow import Flows, PowerFlow
from gridchorus.simulators.protection import Relays
from gridchorus.stepping import SOLE, StepSimulator, Values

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


class GridSimulator(StepSimulator):
    MODELS: ClassVar = {
        "Grid": ["conditions", "prices", "customers", "caps", "record", "open_until"],
        "Connection": ["agreement", "record"],
        "Terminal": ["capability", "setpoint", "dispatch"],
    }
    STATE: ClassVar = ("_relays",)

    def prepare(self, scenario: Scenario) -> None:
        grid = scenario.network
        self._scenario = scenario
        self._relays = Relays(scenario)
        power_flow_for = lru_cache(8)(lambda *switching: PowerFlow(Layout(frozenset(), *switching).arranged(grid)))
        self._circuit_for = lru_cache(64)(
            lambda layout: Circuit(scenario, layout, power_flow_for(layout.lines_closed, layout.switched))
        )
        lines = grid.branches.values()
        self._line_names = np.array(list(grid.branches), dtype=object)
        self._limit_kw = np.array([line.limit_kw or nan for line in lines])
        self._line_cost_per_kw2h = np.array([line.cost_per_kw2h for line in lines])
        self._min_voltage_pu = np.array([bus.min_voltage_pu for bus in grid.buses.values()])
        self._max_voltage_pu = np.array([bus.max_voltage_pu for bus in grid.buses.values()])

    def advance(self, step: int, received: Values) -> Values:
        if step == self._scenario.time.steps:
            return {}
        own = received[SOLE]
        conditions: Conditions = own["conditions"]
        while True:
            tripped = self._relays.open_in(step)
            circuit = self._circuit_for(conditions.layout.without(tripped))
            busbars = {name: self._self_balanced(name, received) for name in self._scenario.microgrids}
            settled = circuit.settle(busbars, own.get("customers"), own.get("caps"))
            lines = self._line_columns(settled.flows, circuit.in_service, tripped)
            if not self._relays.trip_worst(step, lines["loading_percent"]):
                break
        operator = self._operator_record(settled.islands, settled.converged, own["prices"])
        record = GridRecord(operator, lines, self._bus_columns(settled))
        outputs: Values = {SOLE: {"record": record, "open_until": dict(self._relays.open_until)}}
        forming = {island.forming for island in settled.islands}
        for name, busbar in busbars.items():
            import_kvar = -settled.flows.supplied_kva[circuit.bus_of[name]].imag if name in forming else 0.0
            agreement = received[name]["agreement"]
            outputs[name] = {"record": self._connection_record(name, busbar, name in forming, import_kvar, agreement)}
            for unit, resource in busbar.resources.items():
                unit_id = UnitId(name, unit)
                setpoint_kw, in_service = received[unit_id]["setpoint"].p_kw, unit_id not in conditions.units_out
                outputs[unit_id] = {"dispatch": Dispatch(resource.p_kw, resource.on, setpoint_kw, in_service)}
        return outputs

    def _self_balanced(self, name: str, received: Values) -> Busbar:
        microgrid, agreement = self._scenario.microgrids[name], received[name]["agreement"]
        resources = {}
        for unit in microgrid.units:
            capability = received[name, unit]["capability"]
            if (name, unit) in received[SOLE]["conditions"].units_out:
                capability = capability.out_of_service()
            resources[unit] = Resource.following(received[name, unit]["setpoint"], capability)
        import_range_kw = microgrid.exchange.import_range_kw if agreement.connected else (0.0, 0.0)
        busbar = Busbar(resources, import_range_kw, agreement.import_kw)
        busbar.hold_exchange()
        return busbar

    def _connection_record(
        self, name: str, busbar: Busbar, forming: bool, import_kvar: float, agreement: Agreement
    ) -> ConnectionRecord:
        exchange, import_kw = self._scenario.microgrids[name].exchange, busbar.import_kw
        import_kwh = import_kw * self._scenario.time.step_hours
        return ConnectionRecord(
            import_kw,
            import_kvar,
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

    def _line_columns(self, flows: Flows, in_service: np.ndarray, tripped: list[str]) -> dict[str, np.ndarray]:
        return {
            "in_service": in_service,
            "p_kw": flows.from_kw,
            "loading_percent": 100 * np.maximum(np.abs(flows.from_kw), np.abs(flows.to_kw)) / self._limit_kw,
            "loss_kw": flows.loss_kw,
            "cost": self._line_cost_per_kw2h * flows.from_kw**2 * self._scenario.time.step_hours,
            "tripped": np.isin(self._line_names, tripped) if tripped else np.zeros(len(in_service), dtype=bool),
        }

    def _bus_columns(self, settled: Settled) -> dict[str, np.ndarray]:
        flows, energised = settled.flows, settled.energised
        voltage_pu = np.where(energised, flows.voltage_pu, 0.0)
        excess_pu = np.maximum(np.maximum(self._min_voltage_pu - voltage_pu, voltage_pu - self._max_voltage_pu), 0)
        return {
            "energised": energised,
            "voltage_pu": voltage_pu,
            "violation_pu": np.where(~energised | (excess_pu < _VOLTAGE_ROUNDING_PU), 0.0, excess_pu),
            "loss_kw": flows.shunt_kw,
            "upstream_kw": settled.upstream_kw,
            **customer_columns(self._scenario, [island.customers for island in settled.islands if island.customers]),
        }
