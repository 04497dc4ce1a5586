"""Which function judges which service."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from gridchorus.simulators.connection_duties import judge_curtailment, judge_power_factor, judge_reactive_ban
from gridchorus.simulators.demand_reduction import judge_demand_reduction
from gridchorus.simulators.reserve import judge_reserve
from gridchorus.simulators.service_base import Outcome, ServiceRecord

JUDGES: dict[str, Callable[[Any, Mapping[str, float], Outcome], Iterable[ServiceRecord]]] = {
    "demand_reduction": judge_demand_reduction,
    "reserve": judge_reserve,
    "power_factor": judge_power_factor,
    "reactive_ban": judge_reactive_ban,
    "curtailment": judge_curtailment,
}
