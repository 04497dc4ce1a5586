"""The mosaik simulator that hosts all units of one kind."""

from collections.abc import Mapping
from math import nan
from typing import ClassVar, NamedTuple, Protocol

from gridchorus.messages import Capability, Dispatch, Report
from gridchorus.scenarios.schema import UnitId
from gridchorus.simulators.forecasts import ForecastRows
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


class Device(Protocol):
    """The physics of one unit."""

    def begin(self, step: int) -> tuple[Report, Capability]:
        """What the controller may know of this step, and what the unit can really do in it."""

    def finish(self, dispatch: Dispatch) -> UnitRecord:
        """Carry the state to the step's end."""


class UnitSimulator(StepSimulator):
    """At each time, finishes the step before with the grid's dispatch, and begins the next."""

    MODELS: ClassVar = {"Unit": ["dispatch", "report", "capability", "record"]}

    def prepare(self, devices: Mapping[UnitId, Device], steps: int) -> None:
        self._devices = devices
        self._steps = steps

    def advance(self, step: int, received: Values) -> Values:
        outputs: Values = {}
        for unit_id, device in self._devices.items():
            output = outputs[unit_id] = {}
            if step > 0:
                output["record"] = device.finish(received[unit_id]["dispatch"])
            if step < self._steps:
                output["report"], output["capability"] = device.begin(step)
        return outputs
