"""Which formulation serves which service."""

from collections.abc import Callable
from typing import Any

from gridchorus.controllers.formulations.connection_duties import (
    CurtailmentFormulation,
    PowerFactorFormulation,
    ReactiveBanFormulation,
)
from gridchorus.controllers.formulations.demand_reduction import DemandReductionFormulation
from gridchorus.controllers.formulations.model import Model
from gridchorus.controllers.formulations.reserve import ReserveFormulation
from gridchorus.controllers.formulations.service_base import Coupling, ServiceFormulation

SERVICE_FORMULATIONS: dict[str, Callable[[Model, Any, Coupling], ServiceFormulation]] = {
    "demand_reduction": DemandReductionFormulation,
    "reserve": ReserveFormulation,
    "power_factor": PowerFactorFormulation,
    "reactive_ban": ReactiveBanFormulation,
    "curtailment": CurtailmentFormulation,
}
