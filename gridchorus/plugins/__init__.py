"""All that is needed to write a unit or a controller of your own. See the manual's page on plug-ins."""

from gridchorus.controllers.base import Controller, Decision, Instructions, Observation, Orders, expected_capabilities
from gridchorus.controllers.formulations.base import Reader, UnitContext, UnitFormulation
from gridchorus.controllers.formulations.model import Model
from gridchorus.controllers.setting import Setting
from gridchorus.messages import Agreement, Capability, ControllerRecord, Dispatch, Report, Role, Setpoint
from gridchorus.plugins.conformance import ConformanceError, check_controller, check_unit
from gridchorus.plugins.registering import register
from gridchorus.scenarios.fields import Section
from gridchorus.scenarios.forecast import Forecasted, OwnForecast
from gridchorus.scenarios.registry import ControllerPlugin, UnitPlugin
from gridchorus.scenarios.series import Series
from gridchorus.scenarios.units import UnitSpec
from gridchorus.simulators.units import Device, DeviceContext, UnitRecord

__all__ = [
    "Agreement",
    "Capability",
    "ConformanceError",
    "Controller",
    "ControllerPlugin",
    "ControllerRecord",
    "Decision",
    "Device",
    "DeviceContext",
    "Dispatch",
    "Forecasted",
    "Instructions",
    "Model",
    "Observation",
    "Orders",
    "OwnForecast",
    "Reader",
    "Report",
    "Role",
    "Section",
    "Series",
    "Setpoint",
    "Setting",
    "UnitContext",
    "UnitFormulation",
    "UnitPlugin",
    "UnitRecord",
    "UnitSpec",
    "check_controller",
    "check_unit",
    "expected_capabilities",
    "register",
]
