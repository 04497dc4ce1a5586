"""What the formulation of any unit offers."""

from collections.abc import Callable
from typing import Any, Protocol

import cvxpy as cp
import numpy as np

from gridchorus.messages import Setpoint

Reader = Callable[[Any], np.ndarray]
"""Gives a solved variable's values, in its physical unit."""

NEGLIGIBLE = 1e-6
"""Of a unit's size: the solvers' accuracy."""


class UnitFormulation(Protocol):
    power_kw: cp.Expression
    """Into the microgrid, per step."""
    range_kw: tuple[float, float]
    running: Any
    """1, or per step the share to which it is on."""

    def parameters(self, report: Any) -> dict[cp.Parameter, Any]:
        """The values of its parameters, from what the unit reports."""

    def setpoint(self, read: Reader, report: Any, lead: int) -> Setpoint:
        """The order for the step `lead` steps ahead."""
