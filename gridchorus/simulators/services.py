"""Which function judges which service."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from gridchorus.simulators.demand_reduction import judge_demand_reduction
from gridchorus.simulators.reserve import judge_reserve
from gridchorus.simulators.service_base import Outcome, ServiceRecord

JUDGES: dict[str, Callable[[Any, Mapping[str, float], Outcome], Iterable[ServiceRecord]]] = {
    "demand_reduction": judge_demand_reduction,
    "reserve": judge_reserve,
}
