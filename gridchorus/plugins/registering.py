"""Registers plug-ins from a program."""

from gridchorus.scenarios import registry
from gridchorus.scenarios.errors import InputError
from gridchorus.scenarios.schema import CONTROLLER_TYPES
from gridchorus.scenarios.unit_kinds import UNIT_TYPES


def register(plugin: registry.Plugin) -> None:
    """Make a UnitPlugin or ControllerPlugin known to scenarios and studies. It replaces an earlier one of its name."""
    if not isinstance(plugin, registry.Plugin):
        raise InputError(f"{plugin!r} is neither a UnitPlugin nor a ControllerPlugin. Wrap your classes in one.")
    if plugin.name in ([*UNIT_TYPES, "dump"] if isinstance(plugin, registry.UnitPlugin) else CONTROLLER_TYPES):
        raise InputError(f"the name {plugin.name} is built in. Choose another.")
    registry.add(plugin)
