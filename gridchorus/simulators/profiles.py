"""Units that follow a series: loads, PV and wind."""

from math import nan

from gridchorus.messages import Capability, Dispatch, Outlook, Role
from gridchorus.scenarios.units import Load, Renewable
from gridchorus.simulators.forecasts import ForecastRows
from gridchorus.simulators.units import DeviceContext, UnitRecord


class _SeriesDevice:
    def __init__(self, spec: Load | Renewable, context: DeviceContext) -> None:
        self._hours = context.clock.step_hours
        self._profile = context.profile(spec.SERIES[0])
        self._forecaster = context.forecaster(spec.SERIES[0])
        self._truth_kw = self._forecast_kw = nan
        self._told: ForecastRows = ()

    def _look_ahead(self, step: int) -> Outlook:
        outlook = Outlook(self._forecaster.issue(step))
        self._truth_kw, self._forecast_kw = self._profile.at(step), float(outlook.values_kw[0])
        self._told = self._forecaster.rows(step, outlook.values_kw)
        return outlook


class LoadDevice(_SeriesDevice):
    def __init__(self, spec: Load, context: DeviceContext) -> None:
        super().__init__(spec, context)
        self._spec = spec

    def begin(self, step: int) -> tuple[Outlook, Capability]:
        outlook = self._look_ahead(step)
        return outlook, Capability(Role.LOAD, -self._truth_kw, 0.0, self._spec.unserved_cost_per_kwh)

    def finish(self, dispatch: Dispatch) -> UnitRecord:
        cost = self._spec.unserved_cost_per_kwh * (self._truth_kw + dispatch.p_kw) * self._hours
        return UnitRecord(
            dispatch.p_kw,
            dispatch.setpoint_kw,
            cost,
            demand_kw=self._truth_kw,
            forecast_kw=self._forecast_kw,
            forecasts=self._told,
        )


class RenewableDevice(_SeriesDevice):
    def __init__(self, spec: Renewable, context: DeviceContext) -> None:
        super().__init__(spec, context)
        self._spec = spec

    def begin(self, step: int) -> tuple[Outlook, Capability]:
        outlook = self._look_ahead(step)
        return outlook, Capability(Role.RENEWABLE, 0.0, self._truth_kw)

    def finish(self, dispatch: Dispatch) -> UnitRecord:
        cost = self._spec.shortfall_cost_per_kw2h * (self._spec.rated_kw - dispatch.p_kw) ** 2 * self._hours
        return UnitRecord(
            dispatch.p_kw,
            dispatch.setpoint_kw,
            cost,
            available_kw=self._truth_kw,
            forecast_kw=self._forecast_kw,
            forecasts=self._told,
        )
