"""The kinds of unit that a scenario can hold."""

from typing import Annotated

from pydantic import Field

from gridchorus.scenarios.units import Battery, Generator, Load, Renewable

Unit = Annotated[Generator | Battery | Renewable | Load, Field(discriminator="type")]
