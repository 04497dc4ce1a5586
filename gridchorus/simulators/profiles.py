"""Units that follow a series: loads, PV and wind."""

from math import nan

from gridchorus.messages import Capability, Dispatch, Outlook, Role
from gridchorus.scenarios.loading import Inputs
from gridchorus.scenarios.schema import UnitId, series_path
from gridchorus.scenarios.units import Load, Renewable
from gridchorus.simulators.forecasts import Forecaster, ForecastRows
from gridchorus.simulators.units import UnitRecord


class _SeriesDevice:
    def __init__(self, spec: Load | Renewable, unit_id: UnitId, inputs: Inputs) -> None:
        self._hours = inputs.scenario.time.step_hours
        self._profile = inputs.profiles[series_path(unit_id, spec)]
        self._forecaster = Forecaster(inputs, series_path(unit_id, spec))
        self._truth_kw = self._forecast_kw = nan
        self._told: ForecastRows = ()

    def _look_ahead(self, step: int) -> Outlook:
        outlook = Outlook(self._forecaster.issue(step))
        self._truth_kw, self._forecast_kw = self._profile.at(step), float(outlook.values_kw[0])
        self._told = self._forecaster.rows(step, outlook.values_kw)
        return outlook


class LoadDevice(_SeriesDevice):
    def __init__(self, spec: Load, unit_id: UnitId, inputs: Inputs) -> None:
        super().__init__(spec, unit_id, inputs)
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
    def __init__(self, spec: Renewable, unit_id: UnitId, inputs: Inputs) -> None:
        super().__init__(spec, unit_id, inputs)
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
