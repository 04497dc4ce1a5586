from collections.abc import Iterator, Mapping

from gridchorus.scenarios.demand_reduction import DemandReduction
from gridchorus.simulators.service_base import Outcome, ServiceRecord


def judge_demand_reduction(
    spec: DemandReduction, terms: Mapping[str, float], outcome: Outcome
) -> Iterator[ServiceRecord]:
    raise NotImplementedError
