"""Which function judges which service."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from gridchorus.simulators.reserve import judge_reserve
from gridchorus.simulators.service_base import Outcome, ServiceRecord

JUDGES: dict[str, Callable[[Any, Mapping[str, float], Outcome], Iterable[ServiceRecord]]] = {
    "reserve": judge_reserve,
}
