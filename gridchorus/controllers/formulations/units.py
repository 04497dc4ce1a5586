"""Which formulation serves which kind of unit."""

from collections.abc import Callable
from typing import Any

from gridchorus.controllers.formulations.base import UnitContext, UnitFormulation
from gridchorus.controllers.formulations.battery import BatteryFormulation
from gridchorus.controllers.formulations.building import BuildingFormulation
from gridchorus.controllers.formulations.deferrable import DeferrableFormulation
from gridchorus.controllers.formulations.forecast_units import LoadFormulation, RenewableFormulation
from gridchorus.controllers.formulations.generator import GeneratorFormulation
from gridchorus.controllers.formulations.heat import BoilerFormulation, HeatDemandFormulation, SolarHeatFormulation
from gridchorus.controllers.formulations.model import Model
from gridchorus.scenarios.building import Building
from gridchorus.scenarios.deferrable import Deferrable
from gridchorus.scenarios.heat import Boiler, HeatDemand, SolarHeat
from gridchorus.scenarios.registry import of_unit
from gridchorus.scenarios.units import Battery, Generator, Load, Renewable, UnitSpec

FORMULATIONS: dict[type[UnitSpec], Callable[[Model, Any, UnitContext], UnitFormulation]] = {
    Generator: GeneratorFormulation,
    Battery: BatteryFormulation,
    Renewable: RenewableFormulation,
    Load: LoadFormulation,
    Deferrable: DeferrableFormulation,
    Building: BuildingFormulation,
    Boiler: BoilerFormulation,
    SolarHeat: SolarHeatFormulation,
    HeatDemand: HeatDemandFormulation,
}


def formulation_for(spec: UnitSpec) -> Callable[[Model, Any, UnitContext], UnitFormulation]:
    return FORMULATIONS.get(type(spec)) or of_unit(spec).formulation
