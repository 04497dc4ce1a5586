"""A battery with conversion losses, self-discharge and hard limits."""

from gridchorus.messages import BatteryState, Capability, Dispatch, Role
from gridchorus.scenarios.units import Battery
from gridchorus.simulators.units import DeviceContext, UnitRecord


class BatteryDevice:
    STATE = ("_energy_kwh", "_p_kw")

    def __init__(self, spec: Battery, context: DeviceContext) -> None:
        self._spec = spec
        self._hours = context.clock.step_hours
        self._retention = (1 - spec.self_discharge_per_hour) ** self._hours
        self._energy_kwh, self._p_kw = spec.initial_kwh, 0.0

    def begin(self, step: int) -> tuple[BatteryState, Capability]:
        spec, idle_kwh = self._spec, self._retention * self._energy_kwh
        charge_kw = min(spec.charge_kw, (spec.capacity_kwh - idle_kwh) / spec.charge_efficiency / self._hours)
        discharge_kw = min(spec.discharge_kw, (idle_kwh - spec.min_kwh) * spec.discharge_efficiency / self._hours)
        if (tapered_kw := spec.tapered_charge_kw(idle_kwh)) is not None:
            charge_kw = min(charge_kw, tapered_kw)
        if (tapered_kw := spec.tapered_discharge_kw(idle_kwh)) is not None:
            discharge_kw = min(discharge_kw, tapered_kw)
        capability = Capability(Role.STORAGE, -max(charge_kw, 0.0), max(discharge_kw, 0.0))
        return BatteryState(self._energy_kwh, capability, p_kw=self._p_kw), capability

    def finish(self, dispatch: Dispatch) -> UnitRecord:
        spec, p_kw = self._spec, dispatch.p_kw
        drawn_kw = p_kw / spec.discharge_efficiency if p_kw > 0 else p_kw * spec.charge_efficiency
        energy_kwh = self._retention * self._energy_kwh - drawn_kw * self._hours
        self._energy_kwh = min(max(energy_kwh, 0.0), spec.capacity_kwh)  # rounding only
        cost = spec.cost_per_kw2h * p_kw**2 * self._hours + spec.change_cost_per_kw2 * (p_kw - self._p_kw) ** 2
        self._p_kw = p_kw
        return UnitRecord(p_kw, dispatch.setpoint_kw, cost, energy_kwh=self._energy_kwh)
