"""Which physics serves which kind of unit."""

from gridchorus.scenarios.loading import Inputs
from gridchorus.scenarios.schema import UnitId
from gridchorus.scenarios.units import Battery, Generator, Load, Renewable, Unit
from gridchorus.simulators.battery import BatteryDevice
from gridchorus.simulators.generator import GeneratorDevice
from gridchorus.simulators.profiles import LoadDevice, RenewableDevice
from gridchorus.simulators.units import Device


def build_device(unit_id: UnitId, spec: Unit, inputs: Inputs) -> Device:
    match spec:
        case Generator():
            return GeneratorDevice(spec, inputs.scenario.time)
        case Battery():
            return BatteryDevice(spec, inputs.scenario.time)
        case Renewable():
            return RenewableDevice(spec, unit_id, inputs)
        case Load():
            return LoadDevice(spec, unit_id, inputs)
