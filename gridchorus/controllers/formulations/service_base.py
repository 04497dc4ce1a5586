"""What the formulation of any service is given, and offers."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from gridchorus.controllers.base import Key
from gridchorus.controllers.formulations.connections import Connections
from gridchorus.controllers.topology import Topology
from gridchorus.messages import Customers
from gridchorus.scenarios.duty import Terms
from gridchorus.scenarios.schema import Scenario


class Coupling(NamedTuple):
    """The operator's quantities during steps with one layout."""

    scenario: Scenario
    topology: Topology
    connections: Connections
    network: Any
    shared: Mapping[str, tuple[list[Key], Any]]
    """By product: the keys, and a row for each."""


class ServiceFormulation(Protocol):
    """Built from `(model, spec, coupling)`. A duty that cannot be met must be dear, not infeasible.

    It may offer `shortfalls`: the variables for what it misses, by their name in services.csv.
    """

    def parameters(self, terms: Terms, customers: Customers | None) -> dict[Any, Any]: ...
