"""What the sections of all units have in common."""

from collections.abc import Iterator, Mapping
from math import acos, copysign, inf, tan
from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from gridchorus.scenarios.clock import Clock
from gridchorus.scenarios.errors import KeyMistake, Problem
from gridchorus.scenarios.fields import Name, Number, Section
from gridchorus.scenarios.forecast import Forecasted


class Reactive(NamedTuple):
    """A running unit's reactive power: a share of its active power, plus what it is told within these limits."""

    kvar_per_kw: float = 0.0
    min_kvar: float = 0.0
    max_kvar: float = 0.0
    rated_kva: float = inf

    def range_kvar(self, p_kw: float) -> tuple[float, float]:
        room_kvar = max(self.rated_kva**2 - p_kw**2, 0.0) ** 0.5
        fixed_kvar = self.kvar_per_kw * p_kw
        return fixed_kvar + max(self.min_kvar, -room_kvar), fixed_kvar + min(self.max_kvar, room_kvar)


class UnitSpec(Section):
    """What any unit's section of a scenario offers."""

    SERIES: ClassVar[tuple[str, ...]] = ()
    """The keys that hold series."""
    COST_TERM: ClassVar[str] = ""
    """Where its cost shows in `cost_by_term`; by default under its type."""
    TAKES_HEAT: ClassVar[bool] = False

    type: str
    bus: Name | None = None
    """Its own bus, if the microgrid spreads over several; by default the microgrid's."""

    @property
    def size_kw(self) -> float:
        """The most that it can supply."""
        return 0.0

    @property
    def intake_kw(self) -> float:
        """The most that it can take by choice."""
        return 0.0

    @property
    def reactive(self) -> Reactive | None:
        return None

    @property
    def heat_size_kw(self) -> float:
        """The most heat that it can give to the microgrid's heat network."""
        return 0.0

    @property
    def co2_kg_per_kwh(self) -> float:
        """At full output."""
        return 0.0

    @property
    def essential_per_kwh(self) -> float | None:
        """The cost of failing it, if it is a demand that no service may claim."""
        return None

    @property
    def forecasted(self) -> dict[str, Forecasted]:
        """By key, the series that controllers know only through forecasts; by default all."""
        return {key: Forecasted(self.type) for key in self.SERIES if getattr(self, key) is not None}

    def reduced(self) -> Self:
        """What a demand-response aggregator is told: a simple model, without running costs."""
        return self

    def check(self, clock: Clock, series: Mapping[str, np.ndarray]) -> Iterator[Problem]:
        """Mistakes that only the clock or its series from the start on reveal, with paths from the unit on."""
        yield from ()


class Consumer(UnitSpec):
    power_factor: Number = 1.0
    """Positive if it draws reactive power, negative if it supplies it. It stays the same when load is shed."""

    @model_validator(mode="after")
    def _check_power_factor(self) -> Self:
        if not 0.1 <= abs(self.power_factor) <= 1:
            raise KeyMistake("power_factor", "must lie between 0.1 and 1, or between -1 and -0.1 if capacitive.")
        return self

    @property
    def reactive(self) -> Reactive | None:
        kvar_per_kw = copysign(tan(acos(abs(self.power_factor))), self.power_factor)
        return Reactive(kvar_per_kw) if kvar_per_kw else None
