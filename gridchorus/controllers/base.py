"""What every controller is given and returns."""

from typing import NamedTuple, Protocol

from gridchorus.messages import (
    Agreement,
    Capability,
    ControllerRecord,
    Outlook,
    Prices,
    Report,
    Role,
    Setpoint,
)
from gridchorus.scenarios.schema import Microgrid
from gridchorus.scenarios.units import Load


class Observation(NamedTuple):
    """Measurements and forecasts, all over the same number of steps."""

    steps: int
    lines_out: frozenset[str]
    prices: Prices | None
    reports: dict[str, dict[str, Report]]
    """By microgrid and unit."""


class Orders(NamedTuple):
    """For one microgrid."""

    agreement: Agreement
    setpoints: dict[str, Setpoint]


class Decision(NamedTuple):
    orders: dict[str, Orders]
    record: ControllerRecord


class Controller(Protocol):
    def decide(self, observation: Observation) -> Decision: ...


def expected_capabilities(microgrid: Microgrid, reports: dict[str, Report]) -> dict[str, Capability]:
    """What the units can do in the coming step, if the forecast is right."""
    capabilities = {}
    for name, spec in microgrid.units.items():
        report = reports[name]
        if not isinstance(report, Outlook):
            capabilities[name] = report.capability
        elif isinstance(spec, Load):
            capabilities[name] = Capability(Role.LOAD, -report.values_kw[0], 0.0, spec.unserved_cost_per_kwh)
        else:
            capabilities[name] = Capability(Role.RENEWABLE, 0.0, report.values_kw[0])
    return capabilities
