"""The on-load tap changer at the upstream connection."""

from collections.abc import Iterator
from math import floor
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, model_validator

from gridchorus.scenarios.errors import KeyMistake, Problem
from gridchorus.scenarios.fields import NonNegative, Positive, Section

if TYPE_CHECKING:
    from gridchorus.scenarios.schema import Scenario

_MAX_POSITIONS = 50


class TapChanger(Section):
    """Position k multiplies the external grid's voltage by 1 + k * `step_percent` / 100."""

    step_percent: Positive
    """The change of voltage from one position to the next."""
    range_percent: Annotated[Positive, Field(le=30)] = 10.0
    """The largest change, up or down."""
    position_cost_per_hour: NonNegative = 0.0
    """What plans give, times the position squared, to stay near neutral rather than cut losses. It is not billed."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.step_percent > self.range_percent:
            raise KeyMistake("step_percent", f"is above range_percent ({self.range_percent:g}). Lower it.")
        if self.step_percent * _MAX_POSITIONS < self.range_percent:
            raise KeyMistake("step_percent", f"gives over {_MAX_POSITIONS} positions each way. Write 2 for 2 %.")
        return self

    @property
    def last_position(self) -> int:
        return floor(self.range_percent / self.step_percent + 1e-9)

    def ratio(self, position: Any) -> Any:
        return 1 + position * self.step_percent / 100


def check_tap_changer(scenario: "Scenario") -> Iterator[Problem]:
    if scenario.upstream is None or scenario.upstream.tap_changer is None:
        return
    path, grid, external = ("upstream", "tap_changer"), scenario.network, scenario.external_grids()
    if (count := len(grid.one_per_node(external))) > 1:
        yield Problem(path, f"sits at one connection, but there are {count} external grids. Set upstream.bus.")
    elif grid.power_flow == "dc":
        yield Problem(path, "moves voltages, which grid.power_flow dc lacks. Use ac, or remove it.")
    elif not scenario.plans_ac:
        message = "stays at position 0, since plans know no voltages. Use an optimising controller with an AC network."
        yield Problem(path, message, fatal=False)
    elif (bus := grid.buses[external[0].bus]).min_voltage_pu == bus.max_voltage_pu:
        message = f"cannot move, since bus {external[0].bus} allows only {bus.max_voltage_pu:g} pu. Widen its limits."
        yield Problem(path, message, fatal=False)
