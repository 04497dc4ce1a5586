"""What every controller is given and returns."""

from typing import NamedTuple, Protocol

import numpy as np

from gridchorus.messages import (
    Agreement,
    Capability,
    Caps,
    ControllerRecord,
    Customers,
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
    customers: Customers | None = None


class Orders(NamedTuple):
    """For one microgrid."""

    agreement: Agreement
    setpoints: dict[str, Setpoint]


class Decision(NamedTuple):
    orders: dict[str, Orders]
    record: ControllerRecord
    caps: Caps | None = None


class Controller(Protocol):
    def decide(self, observation: Observation) -> Decision: ...


def caps_after(customers: Customers, unserved_kw: np.ndarray, curtailed_kw: np.ndarray, negligible_kw: float) -> Caps:
    """Orders for a plan that sheds and curtails this much in the coming step, by bus."""
    pairs = ((customers.demand_kw, unserved_kw), (customers.generation_kw, curtailed_kw))
    return Caps(*(np.where(cut > negligible_kw, np.maximum(full[:, 0] - cut, 0), np.inf) for full, cut in pairs))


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
