"""The mosaik simulator that hosts all units of one kind."""

from collections.abc import Mapping, Sequence
from math import inf, nan
from numbers import Real
from typing import ClassVar, NamedTuple, Protocol

from gridchorus.checkpoints import capture, restore
from gridchorus.messages import Capability, Dispatch, Report
from gridchorus.scenarios.clock import Clock
from gridchorus.scenarios.errors import InputError, dotted
from gridchorus.scenarios.loading import Inputs
from gridchorus.scenarios.sampling import Profile
from gridchorus.scenarios.schema import UnitId
from gridchorus.simulators.forecasts import Forecaster, ForecastRows
from gridchorus.stepping import StepSimulator, Values


class UnitRecord(NamedTuple):
    """A row of units.csv."""

    p_kw: float
    setpoint_kw: float
    cost: float
    q_kvar: float = 0.0
    on: float = nan
    energy_kwh: float = nan
    available_kw: float = nan
    demand_kw: float = nan
    forecast_kw: float = nan
    forecasts: ForecastRows = ()
    in_service: bool = True
    details: Sequence[tuple[str, float]] = ()
    """Further quantities, by a name that carries their unit."""

    def out_of_service(self) -> "UnitRecord":
        """What a failed plant does not produce is not curtailed."""
        return self._replace(in_service=False, available_kw=0 * self.available_kw)


class DeviceContext(NamedTuple):
    unit_id: UnitId
    inputs: Inputs

    @property
    def clock(self) -> Clock:
        return self.inputs.scenario.time

    def profile(self, key: str) -> Profile:
        """The truth about one of the unit's series."""
        if (path := self.unit_id.path(key)) not in self.inputs.profiles:
            raise InputError(f"{dotted(path)} is not a series. Name its key in the `SERIES` of the unit's spec.")
        return self.inputs.profiles[path]

    def forecaster(self, key: str) -> Forecaster:
        return Forecaster(self.inputs, self.unit_id.path(key))


class Device(Protocol):
    """The physics of one unit, built from `(spec, context)`.

    What it carries from step to step is in the attributes that its `STATE` names.
    """

    def begin(self, step: int) -> tuple[Report, Capability]:
        """What the controller may know of this step, and what the unit can really do in it."""

    def finish(self, dispatch: Dispatch) -> UnitRecord:
        """Carry the state to the step's end."""


class UnitSimulator(StepSimulator):
    """At each time, finishes the step before with the grid's dispatch, and begins the next."""

    MODELS: ClassVar = {"Unit": ["dispatch", "report", "capability", "record"]}

    def prepare(self, devices: Mapping[UnitId, Device], inputs: Inputs) -> None:
        self._devices, self._inputs, self._steps = devices, inputs, self.pace.steps
        specs = dict(inputs.scenario.units())
        self._series_keys = list(dict.fromkeys(key for unit_id in devices for key in specs[unit_id].SERIES))
        self.meta["models"]["Unit"]["attrs"] += self._series_keys
        if self.checkpoints.initial:
            for device, state in zip(devices.values(), self.checkpoints.initial[self.sid], strict=True):
                restore(device, state)

    def advance(self, step: int, received: Values) -> Values:
        outputs: Values = {unit_id: {} for unit_id in self._devices}
        if step > self.checkpoints.first_step:
            for unit_id, device in self._devices.items():
                dispatch: Dispatch = received[unit_id]["dispatch"]
                record = device.finish(dispatch)
                if dispatch.q_kvar:
                    record = record._replace(q_kvar=dispatch.q_kvar)
                outputs[unit_id]["record"] = record if dispatch.in_service else record.out_of_service()
        if self.checkpoints.is_due(step):
            self.checkpoints.leave(step, self.sid, [capture(device) for device in self._devices.values()])
        if step < self._steps:
            for unit_id, device in self._devices.items():
                for key in self._series_keys:
                    if (value := received.get(unit_id, {}).get(key)) is not None:
                        self._feed(unit_id, key, step, value)
                outputs[unit_id]["report"], outputs[unit_id]["capability"] = device.begin(step)
        return outputs

    def _feed(self, unit_id: UnitId, key: str, step: int, value: object) -> None:
        """Another simulator's value becomes the truth of this step, and so the past of later ones."""
        path, spec = unit_id.path(key), self._inputs.scenario.microgrids[unit_id.microgrid].units[unit_id.unit]
        lowest = 0.0 if key.endswith("_kw") else -inf
        if isinstance(value, bool) or not isinstance(value, Real) or not lowest <= float(value) < inf:
            raise InputError(
                f"{dotted(path)} was fed {value!r} in step {step}. It needs a number, and a power of at least 0."
            )
        profile = self._inputs.profiles[path]
        profile.values[step - profile.first_step] = min(float(value), getattr(spec, "rated_kw", inf))
        if (
            note := f"{dotted(path)} was fed by another simulator, so scenario.yaml does not repeat this run."
        ) not in self._inputs.warnings:
            self._inputs.warnings.append(note)
