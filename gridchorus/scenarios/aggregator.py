"""Settings of `controller.type: aggregator`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from gridchorus.scenarios.errors import Problem
from gridchorus.scenarios.fields import Section

if TYPE_CHECKING:
    from gridchorus.scenarios.schema import Scenario


class AggregatorSettings(Section):
    """For `aggregator`."""


def check_aggregator(scenario: "Scenario") -> Iterator[Problem]:
    yield from ()
