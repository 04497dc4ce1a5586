"""A microgrid: its units, its power balance and its exchange."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from gridchorus.controllers.base import LINK, REACTIVE, Key, shared_keys
from gridchorus.controllers.formulations.base import Reader, UnitFormulation
from gridchorus.controllers.formulations.battery import BatteryFormulation
from gridchorus.controllers.formulations.forecast_units import LoadFormulation, RenewableFormulation
from gridchorus.controllers.formulations.generator import GeneratorFormulation
from gridchorus.controllers.formulations.model import Model
from gridchorus.controllers.formulations.reactive import ReactiveFormulation
from gridchorus.controllers.scaling import Scales
from gridchorus.messages import Agreement, Report, Setpoint
from gridchorus.scenarios.schema import Microgrid, Scenario
from gridchorus.scenarios.units import (
    DEFAULT_UNSERVED_COST_PER_KWH,
    Battery,
    Generator,
    Load,
    Renewable,
    Unit,
)


class MicrogridFormulation:
    """Feasible at zero exchange whatever the units report, also with whole on/off decisions."""

    def __init__(self, model: Model, name: str, scenario: Scenario, scales: Scales) -> None:
        spec, clock, size_kw = scenario.microgrids[name], scenario.time, scales.size_kw[name]
        settings = scenario.controller
        shedding_costs = [unit.unserved_cost_per_kwh for unit in spec.units.values() if isinstance(unit, Load)]
        shedding_costs = shedding_costs or [DEFAULT_UNSERVED_COST_PER_KWH]

        def formulate(unit: Unit) -> UnitFormulation:
            match unit:
                case Generator():
                    return GeneratorFormulation(model, unit, clock)
                case Battery():
                    return BatteryFormulation(
                        model, unit, settings.margins.energy, settings.weights.battery_losses_per_kwh
                    )
                case Renewable():
                    return RenewableFormulation(model, unit)
                case Load():
                    return LoadFormulation(model, unit, size_kw)

        self._units = {name: formulate(unit) for name, unit in spec.units.items()}
        self._stuck = {
            name: unit
            for name, unit in self._units.items()
            if isinstance(unit, GeneratorFormulation) and unit.can_be_stuck
        }
        self._unavoidable_kw = model.series()
        dumped_kw = model.last_resort(size_kw, self._unavoidable_kw, max(shedding_costs)) if self._stuck else 0.0

        exchange = spec.exchange
        lowest_kw = None if exchange.export_limit_kw is None else -exchange.export_limit_kw
        self.import_kw = model.variable(size_kw, lowest_kw, exchange.import_limit_kw)
        self.shared = {Key(name): self.import_kw}
        self._reactive: dict[str, ReactiveFormulation] = {}
        received_kw = self.import_kw
        for key in shared_keys(scenario, name)[1:]:
            self.shared[key] = model.variable(scales.of(key).power_kw, state=key.product == REACTIVE)
            if key.product == REACTIVE:
                self._balance_reactive(model, spec, self.shared[key])
            else:
                received_kw += self.shared[key]
        model.require(sum(unit.power_kw for unit in self._units.values()) + received_kw == dumped_kw)
        model.pay_rate(exchange.price_per_kwh * self.import_kw)
        if exchange.fee_per_kwh:
            traded_kw = model.variable(size_kw, 0)
            model.require(traded_kw >= self.import_kw, traded_kw >= -self.import_kw)
            model.pay_rate(exchange.fee_per_kwh * traded_kw)

    def _balance_reactive(self, model: Model, spec: Microgrid, import_kvar: Any) -> None:
        for name, unit in self._units.items():
            if limits := spec.units[name].reactive:
                self._reactive[name] = ReactiveFormulation(model, limits, unit.power_kw, unit.range_kw, unit.running)
        model.require(sum(each.power_kvar for each in self._reactive.values()) + import_kvar == 0)

    def parameters(self, reports: Mapping[str, Any]) -> dict[cp.Parameter, Any]:
        values: dict[cp.Parameter, Any] = {}
        for name, unit in self._units.items():
            values |= unit.parameters(reports[name])
        values |= {each.in_service: reports[name].in_service for name, each in self._reactive.items()}
        if self._stuck:
            forced_kw = [unit.unavoidable_kw(reports[name]) for name, unit in self._stuck.items()]
            values[self._unavoidable_kw] = np.sum(forced_kw, axis=0)
        return values

    def setpoints(self, read: Reader, reports: Mapping[str, Report], lead: int) -> dict[str, Setpoint]:
        setpoints = {name: unit.setpoint(read, reports[name], lead) for name, unit in self._units.items()}
        for name, reactive in self._reactive.items():
            if reactive.chosen_kvar is not None:
                setpoints[name] = setpoints[name]._replace(q_kvar=read(reactive.chosen_kvar)[lead])
        return setpoints

    def agreement(self, shared_kw: np.ndarray) -> Agreement:
        """From one step's values of `shared`."""
        by_product = {key.product: value for key, value in zip(self.shared, shared_kw.tolist(), strict=True)}
        link_kw = tuple((each.removeprefix(LINK), kw) for each, kw in by_product.items() if each.startswith(LINK))
        return Agreement(float(shared_kw[0]), import_kvar=by_product.get(REACTIVE, np.nan), link_kw=link_kw)
