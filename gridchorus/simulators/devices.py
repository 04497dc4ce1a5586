"""Which physics serves which kind of unit."""

from collections.abc import Callable
from typing import Any

from gridchorus.scenarios.building import Building
from gridchorus.scenarios.deferrable import Deferrable
from gridchorus.scenarios.heat import Boiler, HeatDemand, SolarHeat
from gridchorus.scenarios.registry import of_unit
from gridchorus.scenarios.units import Battery, Generator, Load, Renewable, UnitSpec
from gridchorus.simulators.battery import BatteryDevice
from gridchorus.simulators.building import BuildingDevice
from gridchorus.simulators.deferrable import DeferrableDevice
from gridchorus.simulators.generator import GeneratorDevice
from gridchorus.simulators.heat import BoilerDevice, HeatDemandDevice, SolarHeatDevice
from gridchorus.simulators.profiles import LoadDevice, RenewableDevice
from gridchorus.simulators.units import Device, DeviceContext

DEVICES: dict[type[UnitSpec], Callable[[Any, DeviceContext], Device]] = {
    Generator: GeneratorDevice,
    Battery: BatteryDevice,
    Renewable: RenewableDevice,
    Load: LoadDevice,
    Deferrable: DeferrableDevice,
    Building: BuildingDevice,
    Boiler: BoilerDevice,
    SolarHeat: SolarHeatDevice,
    HeatDemand: HeatDemandDevice,
}


def device_for(spec: UnitSpec) -> Callable[[Any, DeviceContext], Device]:
    return DEVICES.get(type(spec)) or of_unit(spec).device
