"""A microgrid: its units, its power balance and its exchange."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from gridchorus.controllers.base import Key
from gridchorus.controllers.formulations.base import Reader, UnitFormulation
from gridchorus.controllers.formulations.battery import BatteryFormulation
from gridchorus.controllers.formulations.forecast_units import LoadFormulation, RenewableFormulation
from gridchorus.controllers.formulations.generator import GeneratorFormulation
from gridchorus.controllers.formulations.model import Model
from gridchorus.messages import Agreement, Report, Setpoint
from gridchorus.scenarios.schema import Scenario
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

    def __init__(self, model: Model, name: str, scenario: Scenario, size_kw: float) -> None:
        spec, clock = scenario.microgrids[name], scenario.time
        shedding_costs = [unit.unserved_cost_per_kwh for unit in spec.units.values() if isinstance(unit, Load)]
        shedding_costs = shedding_costs or [DEFAULT_UNSERVED_COST_PER_KWH]

        def formulate(unit: Unit) -> UnitFormulation:
            match unit:
                case Generator():
                    return GeneratorFormulation(model, unit, clock)
                case Battery():
                    return BatteryFormulation(model, unit, scenario.controller.margins.energy)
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
        model.require(sum(unit.power_kw for unit in self._units.values()) + self.import_kw == dumped_kw)
        self.shared = {Key(name): self.import_kw}
        model.pay_rate(exchange.price_per_kwh * self.import_kw)
        if exchange.fee_per_kwh:
            traded_kw = model.variable(size_kw, 0)
            model.require(traded_kw >= self.import_kw, traded_kw >= -self.import_kw)
            model.pay_rate(exchange.fee_per_kwh * traded_kw)

    def parameters(self, reports: Mapping[str, Any]) -> dict[cp.Parameter, Any]:
        values: dict[cp.Parameter, Any] = {}
        for name, unit in self._units.items():
            values |= unit.parameters(reports[name])
        if self._stuck:
            forced_kw = [unit.unavoidable_kw(reports[name]) for name, unit in self._stuck.items()]
            values[self._unavoidable_kw] = np.sum(forced_kw, axis=0)
        return values

    def setpoints(self, read: Reader, reports: Mapping[str, Report], lead: int) -> dict[str, Setpoint]:
        return {name: unit.setpoint(read, reports[name], lead) for name, unit in self._units.items()}

    def agreement(self, shared_kw: np.ndarray) -> Agreement:
        """From one step's values of `shared`."""
        return Agreement(float(shared_kw[0]))
