"""What plans give to keep a service. They interrupt load for it, but miss it rather than fail an essential demand."""

import numpy as np

from gridchorus.scenarios.connection_duties import kvar_per_kw
from gridchorus.scenarios.priorities import default_miss_cost_per_kwh
from gridchorus.scenarios.schema import Scenario
from gridchorus.scenarios.units import Load


def miss_cost_per_kwh(scenario: Scenario, given: float | None = None) -> float:
    return given or default_miss_cost_per_kwh(scenario)


def miss_cost_per_kvarh(scenario: Scenario, given: float | None, allowed_per_kw: np.ndarray) -> np.ndarray:
    """The default is lower where shedding a kW of essential load could save more than a kvar of excess."""
    if given:
        return np.full(len(allowed_per_kw), given)
    loads = [unit for _, unit in scenario.units() if isinstance(unit, Load) and not unit.interruptible]
    worst = min((abs(each.power_factor or 1.0) for each in loads), default=1.0)
    return default_miss_cost_per_kwh(scenario) / np.fmax(kvar_per_kw(worst) + allowed_per_kw, 1.0)
