"""What the plant knows of a step when it judges a service, and what it records."""

from collections.abc import Mapping
from math import nan
from typing import NamedTuple

from gridchorus.scenarios.schema import Scenario
from gridchorus.simulators.circuit import Piece, Settled
from gridchorus.simulators.sites import Site


class ServiceRecord(NamedTuple):
    """A row of services.csv. Amounts are in `unit`."""

    service: str
    unit: str
    required: float
    provided: float
    shortfall: float
    cost: float = 0.0
    promised: float = nan
    called: float = nan
    delivered: float = nan
    fee: float = 0.0
    """The part of `cost` that is paid for a shortfall."""


class Outcome(NamedTuple):
    """A settled step. A service is judged by a function of `(spec, terms, outcome)`, with this step's terms."""

    scenario: Scenario
    settled: Settled
    sites: Mapping[Piece, Site]
    calls: Mapping[str, "Call"]

    @property
    def fed_sites(self) -> list[Site]:
        """Those that the upstream grid reaches."""
        fed = (self.sites[key] for island in self.settled.islands if island.upstream_range_kw for key in island.busbars)
        return [site for site in fed if site.agreement.connected]


class Call(NamedTuple):
    """One direction of the reserve, before the islands settle."""

    held_kw: float
    promised_kw: float
    called_kw: float
    import_before_kw: float
    """Of all that the upstream grid reaches, without the losses."""
