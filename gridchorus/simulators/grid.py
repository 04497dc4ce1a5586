"""The mosaik simulator in which set-points meet reality: balancing, islands and the power flow."""

from collections.abc import Iterator
from functools import lru_cache
from math import nan
from typing import ClassVar, NamedTuple

import numpy as np

from gridchorus.messages import Agreement, Capability, Detail, Dispatch, Prices, Setpoint
from gridchorus.scenarios.conditions import Conditions, Layout
from gridchorus.scenarios.schema import Scenario, UnitId
from gridchorus.simulators.circuit import Circuit, Piece, Settled
from gridchorus.simulators.customers import customer_columns
from gridchorus.simulators.links import LinkFlows, LinkRecord
from gridchorus.simulators.power_flow import Flows, PowerFlow
from gridchorus.simulators.protection import Relays
from gridchorus.simulators.reserve import call_reserve, deliver_reserve, reserve_details, with_promises
from gridchorus.simulators.service_base import Call, Outcome, ServiceRecord
from gridchorus.simulators.services import JUDGES
from gridchorus.simulators.sites import Site, heat_of, split_agreement
from gridchorus.stepping import SOLE, StepSimulator, Values

_VOLTAGE_ROUNDING_PU = 1e-12


class ConnectionRecord(NamedTuple):
    import_kw: float
    import_kvar: float
    link_kw: float
    link_kvar: float
    dumped_kw: float
    excess_kvar: float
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
    upstream_kvar: float = 0.0
    tap: int = 0


class GridRecord(NamedTuple):
    operator: OperatorRecord
    lines: dict[str, np.ndarray]
    buses: dict[str, np.ndarray]
    links: list[LinkRecord]
    services: list[ServiceRecord]
    details: list[Detail]


class GridSimulator(StepSimulator):
    MODELS: ClassVar = {
        "Grid": ["conditions", "prices", "customers", "caps", "tap", "duties", "called_kw", "record", "open_until"],
        "Connection": ["agreement", "record"],
        "Terminal": ["capability", "setpoint", "dispatch"],
    }
    STATE: ClassVar = ("_relays",)

    def prepare(self, scenario: Scenario) -> None:
        grid = scenario.network
        self._scenario = scenario
        self._reactive = {
            name: {unit: spec.reactive for unit, spec in microgrid.units.items() if spec.reactive}
            for name, microgrid in scenario.microgrids.items()
        }
        self._duties = scenario.services.duties()
        self._relays = Relays(scenario)
        changer = scenario.tap_changer
        self._last_tap = changer.last_position if changer else 0
        power_flow_for = lru_cache(8)(lambda *switching: PowerFlow(Layout(frozenset(), *switching).arranged(grid)))
        self._circuit_for = lru_cache(64)(
            lambda layout, tap: Circuit(scenario, layout, power_flow_for(layout.lines_closed, layout.switched), tap)
        )
        lines = grid.branches.values()
        self._line_names = np.array(list(grid.branches), dtype=object)
        self._limit_kw = np.array([line.limit_kw or nan for line in lines])
        self._limit_kva = np.array([line.limit_kva or nan for line in lines])
        self._line_cost_per_kw2h = np.array([line.cost_per_kw2h for line in lines])
        self._ampere_per_kva = np.array([1 / (3**0.5 * grid.buses[line.to_bus].voltage_kv) for line in lines])
        self._min_voltage_pu = np.array([bus.min_voltage_pu for bus in grid.buses.values()])
        self._max_voltage_pu = np.array([bus.max_voltage_pu for bus in grid.buses.values()])

    def advance(self, step: int, received: Values) -> Values:
        if step == self._scenario.time.steps:
            return {}
        own = received[SOLE]
        conditions: Conditions = own["conditions"]
        agreements = {name: received[name]["agreement"] for name in self._scenario.microgrids}
        tap = min(max(own.get("tap", 0), -self._last_tap), self._last_tap)
        terms = {name: {key: float(each[0]) for key, each in own["duties"][name].items()} for name in self._duties}
        while True:
            tripped = self._relays.open_in(step)
            circuit = self._circuit_for(conditions.layout.without(tripped), tap)
            links = LinkFlows(self._scenario.links, agreements, conditions.layout.lines_out)
            while True:
                sites = {
                    piece: site
                    for each in circuit.pieces.values()
                    for piece, site in self._sites(each, received, links)
                }
                settled = circuit.settle(sites, own.get("customers"), own.get("caps"))
                calls: dict[str, Call] = {}
                if reserve := self._scenario.services.reserve:
                    calls = call_reserve(reserve, terms["reserve"], own["called_kw"], settled)
                    if any(call.asked_kw.any() for call in calls.values()):
                        settled = circuit.settle(sites, own.get("customers"), deliver_reserve(reserve, calls, settled))
                if not links.cut_to({name: sites[pieces[0]] for name, pieces in circuit.pieces.items()}):
                    break
            lines = self._line_columns(settled.flows, circuit.in_service, tripped)
            if not self._relays.trip_worst(step, lines["loading_percent"]):
                break
        outcome, agreements = Outcome(self._scenario, settled, sites, calls), with_promises(agreements, calls)
        services = [
            record for name, spec in self._duties.items() for record in JUDGES[name](spec, terms[name], outcome)
        ]
        operator = self._operator_record(settled, own["prices"])._replace(tap=tap)
        record = GridRecord(
            operator, lines, self._bus_columns(settled), links.records(), services, list(reserve_details(outcome))
        )
        outputs: Values = {SOLE: {"record": record, "open_until": dict(self._relays.open_until)}}
        forming = {island.forming.microgrid for island in settled.islands if island.forming}
        for name, pieces in circuit.pieces.items():
            own_sites = [sites[piece] for piece in pieces]
            outputs[name] = {"record": self._connection_record(own_sites, agreements[name], name in forming)}
            heat_kw = heat_of(own_sites)
            for site in own_sites:
                for unit, resource in site.resources.items():
                    unit_id = UnitId(name, unit)
                    setpoint, in_service = received[unit_id]["setpoint"], unit_id not in conditions.units_out
                    others = site.q_kvar.get(unit, 0.0), setpoint.parts_kw, heat_kw.get(unit, 0.0)
                    dispatch = Dispatch(resource.p_kw, resource.on, setpoint.p_kw, in_service, *others)
                    outputs[unit_id] = {"dispatch": dispatch}
        return outputs

    def _sites(self, pieces: list[Piece], received: Values, links: LinkFlows) -> Iterator[tuple[Piece, Site]]:
        """Those of one microgrid."""
        name, units_out = pieces[0].microgrid, received[SOLE]["conditions"].units_out

        def order(unit: str) -> tuple[Setpoint, Capability]:
            capability = received[name, unit]["capability"]
            return received[name, unit]["setpoint"], capability.out_of_service() if (
                name,
                unit,
            ) in units_out else capability

        units = [{unit: order(unit) for unit in piece.units} for piece in pieces]
        agreements = split_agreement(received[name]["agreement"], units[1:])
        for piece, own, agreement in zip(pieces, units, agreements, strict=True):
            link_kw = links.received_by(name) if piece is pieces[0] else {}
            yield piece, Site(self._scenario.microgrids[name], self._reactive[name], agreement, own, link_kw)

    def _connection_record(self, sites: list[Site], agreement: Agreement, forming: bool) -> ConnectionRecord:
        exchange, import_kw = sites[0].spec.exchange, sum(site.import_kw for site in sites)
        import_kwh = import_kw * self._scenario.time.step_hours
        return ConnectionRecord(
            import_kw,
            sum((site.import_kvar for site in sites), 0.0),
            sum((link.p_kw for link in sites[0].links.values()), 0.0),
            sites[0].link_kvar,
            -sum(site.dump.p_kw for site in sites),
            sum(site.excess_kvar for site in sites),
            forming,
            exchange.fee_per_kwh * abs(import_kwh),
            exchange.price_per_kwh * import_kwh,
            agreement,
        )

    def _operator_record(self, settled: Settled, prices: Prices | None) -> OperatorRecord:
        islands, converged = settled.islands, settled.converged
        if prices is None:
            return OperatorRecord(converged, len(islands), 0.0, nan, nan, 0.0, 0.0, 0.0)
        hours, buy, sell = self._scenario.time.step_hours, prices.buy_per_kwh[0], prices.sell_per_kwh[0]
        each_kw = [island.upstream_kw for island in islands]
        bill = sum(kw * hours * (buy if kw > 0 else sell) for kw in each_kw)
        customers_kw = sum(island.customers.busbar.import_kw for island in islands if island.customers)
        receipts = (sum(each_kw) - customers_kw) * hours * self._scenario.operator_price_per_kwh
        sold_kw = sum(max(-kw, 0.0) for kw in each_kw)
        return OperatorRecord(
            converged, len(islands), sum(each_kw), buy, sell, bill, receipts, sold_kw, settled.upstream_kvar
        )

    def _line_columns(self, flows: Flows, in_service: np.ndarray, tripped: list[str]) -> dict[str, np.ndarray]:
        by_power = np.maximum(np.abs(flows.from_kw), np.abs(flows.to_kw)) / self._limit_kw
        return {
            "in_service": in_service,
            "p_kw": flows.from_kw,
            "loading_percent": 100 * np.fmax(by_power, flows.current_kva / self._limit_kva),
            "q_kvar": flows.from_kvar,
            "current_a": flows.current_kva * self._ampere_per_kva,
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
