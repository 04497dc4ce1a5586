"""A battery with losses, which never charges and discharges at once."""

from typing import Any

import cvxpy as cp
import numpy as np

from gridchorus.controllers.formulations.base import Reader, UnitContext
from gridchorus.controllers.formulations.model import Model
from gridchorus.messages import BatteryState, Setpoint
from gridchorus.scenarios.reserve import UP
from gridchorus.scenarios.units import Battery


class BatteryFormulation:
    def __init__(self, model: Model, spec: Battery, context: UnitContext) -> None:
        horizon, settings = model.horizon, context.scenario.controller
        margin, loss_cost_per_kwh = settings.margins.energy, settings.weights.battery_losses_per_kwh
        self._spec, self.range_kw, self.running = spec, (-spec.charge_kw, spec.discharge_kw), 1
        self._retention = (1 - spec.self_discharge_per_hour) ** horizon.step_hours
        self._idle_share = self._retention ** np.arange(horizon.steps + 1)
        self._initial_kwh, self._floor_kwh, self._locked_kwh = cp.Parameter(), model.series(), model.series()
        self._in_service, self._ceiling_kwh, self._safe_kwh = model.series(), model.series(), model.series()
        self._margin_kwh = margin * (spec.capacity_kwh - spec.min_kwh)
        charge_kw, discharge_kw = spec.charge_kw * self._in_service, spec.discharge_kw * self._in_service
        size_kw = min(spec.size_kw or np.inf, spec.capacity_kwh / horizon.step_hours)

        energy = model.variable(size_kw * horizon.step_hours, self._floor_kwh, self._ceiling_kwh, state=True)
        self._size_kw, self._was_kw = size_kw, cp.Parameter()
        self._idle_energy = idle_energy = self._retention * model.before(energy, self._initial_kwh)
        self._charge = None
        if spec.charge_efficiency * spec.discharge_efficiency == 1:
            self.power_kw = self._discharge = model.variable(size_kw, -charge_kw, discharge_kw)
            model.require(energy == idle_energy - horizon.step_hours * self.power_kw)
            model.pay_rate(spec.cost_per_kw2h * model.square(self.power_kw))
        else:
            self._charge, self._discharge = charge, discharge = (
                model.variable(size_kw, 0, charge_kw),
                model.variable(size_kw, 0, discharge_kw),
            )
            self.power_kw = discharge - charge
            stored = horizon.step_hours * spec.charge_efficiency * charge
            drawn = horizon.step_hours / spec.discharge_efficiency * discharge
            model.require(energy == idle_energy + stored - drawn)
            if loss_cost_per_kwh:
                model.pay_rate(loss_cost_per_kwh * ((drawn - stored) / horizon.step_hours - self.power_kw))
            model.never_both(charge, spec.charge_kw, discharge, spec.discharge_kw)
            # Each direction must fit on its own, so a full battery cannot burn energy by doing both.
            model.require(idle_energy + stored <= spec.capacity_kwh, idle_energy - drawn >= self._locked_kwh)
            model.pay_rate(spec.cost_per_kw2h * (model.square(charge) + model.square(discharge)))

        self._keep_tapers(model, -self.power_kw if self._charge is None else self._charge, self._discharge)
        if spec.change_cost_per_kw2:
            change_kw = model.variable(size_kw, state=True)
            model.require(change_kw == self.power_kw - model.before(self.power_kw, self._was_kw))
            model.pay_rate(spec.change_cost_per_kw2 / horizon.step_hours * model.square(change_kw))
        if not spec.cost_per_kw2h:
            # Keep energy rather than give it away, but use it early; and never cycle just to waste a surplus.
            waste = 3 * (1 / (spec.charge_efficiency * spec.discharge_efficiency) - 1)
            model.break_ties(self._discharge, waste + 0.25, waste + 0.5)
            if self._charge is not None:
                model.break_ties(self._charge, -0.25, -0.5)

        # All wishes together stay below the cost of shedding load to keep a kWh.
        urgent_per_kwh = 0.4 * model.shedding_per_kwh * spec.discharge_efficiency
        if margin:
            deepest_dip = model.at_end(size_kw * horizon.step_hours, spec.capacity_kwh, urgent_per_kwh * 3 / 8)
            model.require(energy + deepest_dip >= self._safe_kwh)
        if spec.min_kwh or margin:
            missing = model.variable(size_kw * horizon.step_hours, 0, spec.capacity_kwh)
            model.require(energy + missing >= spec.min_kwh + self._margin_kwh)
            model.pay_rate(urgent_per_kwh / horizon.weighted_hours.sum() * missing)
        if spec.end_target_kwh is not None or spec.end_value_per_kwh is not None:
            target_kwh = spec.capacity_kwh if spec.end_target_kwh is None else spec.end_target_kwh
            value_per_kwh = urgent_per_kwh if spec.end_value_per_kwh is None else spec.end_value_per_kwh
            missing_at_end = model.at_end(size_kw * horizon.step_hours, spec.capacity_kwh, value_per_kwh)
            model.require(energy[-1] + missing_at_end >= target_kwh)
        if spec.end_max_kwh is not None:
            excess_at_end = model.at_end(size_kw * horizon.step_hours, spec.capacity_kwh, urgent_per_kwh)
            model.require(energy[-1] - excess_at_end <= spec.end_max_kwh)

    def _keep_tapers(self, model: Model, charge_kw: Any, discharge_kw: Any) -> None:
        """Ferro et al.'s (10) and (11), as straight lines."""
        spec = self._spec
        for power_kw, taper in ((charge_kw, spec.tapered_charge_kw), (discharge_kw, spec.tapered_discharge_kw)):
            if (limit_kw := taper(self._idle_energy)) is not None:
                model.require(power_kw <= limit_kw)

    def reserve_kw(self, model: Model, direction: str) -> Any:
        """La Bella et al.'s (9) to (12): limited by power, and by the energy at the step's start."""
        spec, hours, reserve_kw = self._spec, model.horizon.step_hours, model.variable(self._size_kw, 0)
        if direction == UP:
            called_kw, limit_kw = self.power_kw + reserve_kw, spec.discharge_kw
            room_kwh = (self._idle_energy - self._locked_kwh) * spec.discharge_efficiency
        else:
            called_kw, limit_kw = reserve_kw - self.power_kw, spec.charge_kw
            room_kwh = (spec.capacity_kwh - self._idle_energy) / spec.charge_efficiency
        model.require(called_kw <= limit_kw * self._in_service, hours * called_kw <= room_kwh)
        self._keep_tapers(model, *((0.0, called_kw) if direction == UP else (called_kw, 0.0)))
        return reserve_kw

    def parameters(self, state: BatteryState) -> dict[cp.Parameter, Any]:
        # Standing idle is always allowed, also where that leaves it below its minimum.
        spec, idle_kwh = self._spec, state.energy_kwh * self._idle_share
        floor_kwh = np.minimum(spec.min_kwh, idle_kwh)
        return {
            self._was_kw: state.p_kw,
            self._in_service: state.in_service,
            self._ceiling_kwh: np.maximum(spec.capacity_kwh - self._margin_kwh, idle_kwh[1:]),
            self._safe_kwh: np.minimum(spec.min_kwh + self._margin_kwh, idle_kwh[1:]),
            self._initial_kwh: state.energy_kwh,
            self._floor_kwh: floor_kwh[1:],
            self._locked_kwh: np.minimum(floor_kwh[1:], self._retention * floor_kwh[:-1]),
        }

    def setpoint(self, read: Reader, state: BatteryState, lead: int) -> Setpoint:
        charge_kw = 0.0 if self._charge is None else read(self._charge)[lead]
        return Setpoint(read(self._discharge)[lead] - charge_kw)
