"""The kinds of unit that a scenario can hold."""

from typing import Annotated, Any, get_args

from pydantic import (
    ConfigDict,
    Field,
    PlainSerializer,
    TypeAdapter,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from gridchorus.scenarios.building import Building
from gridchorus.scenarios.deferrable import Deferrable
from gridchorus.scenarios.heat import Boiler, HeatDemand, SolarHeat
from gridchorus.scenarios.registry import UnitPlugin, find
from gridchorus.scenarios.units import Battery, Generator, Load, Renewable, UnitSpec

RECORDED = "recorded"
BuiltIn = Generator | Battery | Renewable | Load | Deferrable | Building | Boiler | SolarHeat | HeatDemand
UNIT_TYPES = [name for spec in get_args(BuiltIn) for name in get_args(spec.model_fields["type"].annotation)]


class _Recorded(UnitSpec):
    """A plug-in's unit in a run folder, which must open without the plug-in."""

    model_config = ConfigDict(extra="allow")


def _or_plugin(value: Any, built_in: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    name = value.get("type") if isinstance(value, dict) else None
    if name in UNIT_TYPES or (plugin := find(UnitPlugin, name)) is None:
        if info.context == RECORDED and name not in UNIT_TYPES:
            return _Recorded.model_validate(value)
        return built_in(value)
    # Under its name, as in the union, so that mistakes are located alike.
    return TypeAdapter(dict[str, plugin.spec]).validate_python({name: value})[plugin.name]  # type: ignore[name-defined]


Unit = Annotated[
    BuiltIn, Field(discriminator="type"), WrapValidator(_or_plugin), PlainSerializer(lambda unit: unit, return_type=Any)
]
