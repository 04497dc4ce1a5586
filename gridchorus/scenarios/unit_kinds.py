"""The kinds of unit that a scenario can hold."""

from typing import Annotated

from pydantic import Field

from gridchorus.scenarios.building import Building
from gridchorus.scenarios.deferrable import Deferrable
from gridchorus.scenarios.heat import Boiler, HeatDemand, SolarHeat
from gridchorus.scenarios.units import Battery, Generator, Load, Renewable

Unit = Annotated[
    Generator | Battery | Renewable | Load | Deferrable | Building | Boiler | SolarHeat | HeatDemand,
    Field(discriminator="type"),
]
