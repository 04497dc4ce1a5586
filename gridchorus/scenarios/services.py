"""Duties at the upstream connection."""

from collections.abc import Iterator

from gridchorus.scenarios.connection_duties import Curtailment, PowerFactor, ReactiveBan
from gridchorus.scenarios.demand_reduction import DemandReduction
from gridchorus.scenarios.duty import Duty
from gridchorus.scenarios.errors import KeyPath
from gridchorus.scenarios.fields import Section
from gridchorus.scenarios.reserve import Reserve
from gridchorus.scenarios.series import Series


class Services(Section):
    """Duties at the upstream connection. Controllers know their series over the whole horizon."""

    reserve: Reserve | None = None
    """Active power that is kept ready."""
    demand_reduction: DemandReduction | None = None
    """A request to draw less than a baseline."""
    power_factor: PowerFactor | None = None
    """A limit on the reactive power that is drawn."""
    reactive_ban: ReactiveBan | None = None
    """A ban on feeding reactive power in."""
    curtailment: Curtailment | None = None
    """A request to draw no more than a level."""

    def duties(self) -> dict[str, Duty]:
        return {name: duty for name, duty in self if duty is not None}

    def series(self) -> Iterator[tuple[KeyPath, Series]]:
        for name, duty in self.duties().items():
            yield from (
                (("services", name, key), getattr(duty, key)) for key in duty.SERIES if getattr(duty, key) is not None
            )
