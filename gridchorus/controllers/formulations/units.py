"""Which formulation serves which kind of unit."""

from collections.abc import Callable
from typing import Any

from gridchorus.controllers.formulations.base import UnitContext, UnitFormulation
from gridchorus.controllers.formulations.battery import BatteryFormulation
from gridchorus.controllers.formulations.forecast_units import LoadFormulation, RenewableFormulation
from gridchorus.controllers.formulations.generator import GeneratorFormulation
from gridchorus.controllers.formulations.model import Model
from gridchorus.scenarios.registry import of_unit
from gridchorus.scenarios.units import Battery, Generator, Load, Renewable, UnitSpec

FORMULATIONS: dict[type[UnitSpec], Callable[[Model, Any, UnitContext], UnitFormulation]] = {
    Generator: GeneratorFormulation,
    Battery: BatteryFormulation,
    Renewable: RenewableFormulation,
    Load: LoadFormulation,
}


def formulation_for(spec: UnitSpec) -> Callable[[Model, Any, UnitContext], UnitFormulation]:
    return FORMULATIONS.get(type(spec)) or of_unit(spec).formulation
