"""Settings of `controller.type: demand_response`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from gridchorus.scenarios.errors import Problem
from gridchorus.scenarios.fields import Section

if TYPE_CHECKING:
    from gridchorus.scenarios.schema import Scenario


class DemandResponseSettings(Section):
    """For `demand_response`."""


class Participation(Section):
    """What a microgrid declares to a demand-response aggregator."""


def check_demand_response(scenario: "Scenario") -> Iterator[Problem]:
    yield from ()
