"""Users' own kinds of unit and controller: registered by a program, or found by entry point."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any, TypeVar, get_args

from gridchorus.scenarios.errors import InputError
from gridchorus.scenarios.fields import Section
from gridchorus.scenarios.units import UnitSpec

ENTRY_POINTS = "gridchorus.plugins"


@dataclass(frozen=True)
class UnitPlugin:
    """A kind of unit: its keys, its physics in the plant, and its equations for the controllers."""

    spec: type[UnitSpec]
    device: Callable[..., Any]
    formulation: Callable[..., Any]

    @property
    def name(self) -> str:
        names = get_args(self.spec.model_fields["type"].annotation)
        if len(names) != 1:
            raise InputError(f'{self.spec.__name__} needs one name. Give it a field like `type: Literal["flywheel"]`.')
        return names[0]


@dataclass(frozen=True)
class ControllerPlugin:
    """A `controller.type`, with the keys that it takes under `controller.options`."""

    name: str
    build: Callable[..., Any]
    options: type[Section] = Section


Plugin = UnitPlugin | ControllerPlugin
_Kind = TypeVar("_Kind", UnitPlugin, ControllerPlugin)
REGISTERED: dict[tuple[type, str], Plugin] = {}


def add(*plugins: Plugin) -> None:
    REGISTERED.update({(type(plugin), plugin.name): plugin for plugin in plugins})


def find(kind: type[_Kind], name: object) -> _Kind | None:
    """Only the installed package whose entry point has this name is imported."""
    if not isinstance(name, str):
        return None
    for entry in () if (kind, name) in REGISTERED else entry_points(group=ENTRY_POINTS, name=name):
        try:
            plugin = entry.load()
        except Exception as error:
            raise InputError(
                f"the plug-in {name} ({entry.value}) cannot be imported: {error!r}. Repair or remove it."
            ) from error
        if not isinstance(plugin, Plugin) or plugin.name != name:
            raise InputError(
                f"the entry point {name} ({entry.value}) is not a UnitPlugin or ControllerPlugin of that name."
            )
        add(plugin)
    found = REGISTERED.get((kind, name))
    return found if isinstance(found, kind) else None


def of_unit(spec: UnitSpec) -> UnitPlugin:
    if (plugin := find(UnitPlugin, spec.type)) is None:
        raise InputError(f"the unit type {spec.type} is not registered. Register its plug-in, or install it.")
    return plugin


def names(kind: type) -> list[str]:
    """Those registered, and all that are installed."""
    own = [name for each, name in REGISTERED if each is kind]
    return list(dict.fromkeys([*own, *entry_points(group=ENTRY_POINTS).names]))
