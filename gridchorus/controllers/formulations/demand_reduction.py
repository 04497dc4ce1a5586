from typing import Any

from gridchorus.controllers.formulations.model import Model
from gridchorus.controllers.formulations.service_base import Coupling
from gridchorus.messages import Customers
from gridchorus.scenarios.demand_reduction import DemandReduction
from gridchorus.scenarios.duty import Terms


class DemandReductionFormulation:
    def __init__(self, model: Model, spec: DemandReduction, coupling: Coupling) -> None:
        raise NotImplementedError

    def parameters(self, terms: Terms, customers: Customers | None) -> dict[Any, Any]:
        raise NotImplementedError
