"""Where a missed service ranks among the loads. It is here so that a scenario can be checked against it."""

from gridchorus.scenarios.schema import Scenario
from gridchorus.scenarios.units import DEFAULT_UNSERVED_COST_PER_KWH, Load


def default_miss_cost_per_kwh(scenario: Scenario) -> float:
    """Midway between the dearest interruption and the cheapest failure of an essential demand."""
    units = [unit for _, unit in scenario.units()]
    interrupting = [unit.unserved_cost_per_kwh for unit in units if isinstance(unit, Load) and unit.interruptible]
    essential = scenario.essential_costs_per_kwh
    ceiling = min(essential, default=max(DEFAULT_UNSERVED_COST_PER_KWH, 2 * max(interrupting, default=0.0)))
    return (max((cost for cost in interrupting if cost < ceiling), default=0.0) + ceiling) / 2
