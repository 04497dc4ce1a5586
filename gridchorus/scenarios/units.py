"""The units a microgrid can hold."""

from datetime import timedelta
from math import acos, copysign, inf, tan
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from gridchorus.scenarios.errors import KeyMistake
from gridchorus.scenarios.fields import Duration, Name, NonNegative, Number, Positive, Section, Share
from gridchorus.scenarios.forecast import OwnForecast
from gridchorus.scenarios.series import Series

DEFAULT_UNSERVED_COST_PER_KWH = 10.0


def _not_above(section: Section, key: str, limit_key: str) -> None:
    value, limit = getattr(section, key), getattr(section, limit_key)
    if value is not None and value > limit:
        raise KeyMistake(key, f"is above {limit_key} ({limit:g}). Lower {key} or raise {limit_key}.")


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


class _Source(UnitSpec):
    rated_kva: Positive | None = None
    """The highest apparent power. Without this or `max_kvar`, it runs at unity power factor."""
    max_kvar: NonNegative | None = None
    """The most reactive power that it supplies; by default what `rated_kva` leaves."""
    min_kvar: Number | None = None
    """The most that it absorbs, as a negative number; by default as much as it can supply."""

    @model_validator(mode="after")
    def _check_rating(self) -> Self:
        if self.min_kvar is not None and self.min_kvar > 0:
            raise KeyMistake("min_kvar", "must not be above zero. Write what it can absorb as a negative number.")
        if self.rated_kva is not None and self.rated_kva < self.size_kw:
            raise KeyMistake("rated_kva", f"is below the unit's active power ({self.size_kw:g} kW). Raise it.")
        return self

    @property
    def reactive(self) -> Reactive | None:
        if self.rated_kva is self.max_kvar is self.min_kvar is None:
            return None
        max_kvar = self.rated_kva or 0.0 if self.max_kvar is None else self.max_kvar
        return Reactive(0.0, -max_kvar if self.min_kvar is None else self.min_kvar, max_kvar, self.rated_kva or inf)


class Generator(_Source):
    """A dispatchable generator: off, or running between its limits."""

    type: Literal["generator"]
    max_kw: Positive
    """The highest output."""
    min_kw: NonNegative = 0.0
    """The lowest output while running."""
    cost_per_hour: NonNegative = 0.0
    """Paid while running."""
    cost_per_kwh: Number = 0.0
    """Paid on the output."""
    cost_per_kw2h: NonNegative = 0.0
    """Paid on the output squared."""
    start_cost: NonNegative = 0.0
    """Paid at each start."""
    min_up: Duration = timedelta(0)
    """The shortest run, rounded up to whole steps."""
    min_down: Duration = timedelta(0)
    """The shortest pause, rounded up to whole steps."""
    ramp_kw_per_hour: Positive | None = None
    """The fastest change of output; none by default. It can always start to, and stop from, `min_kw`."""
    must_run: bool = False
    """Whether it runs whenever it is in service."""
    initial_kw: NonNegative = Field(
        default_factory=lambda given: given.get("min_kw", 0.0) * given.get("must_run", False)
    )
    """The output before the start; by default off, or `min_kw` if it must run. No minimum time is pending then."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _not_above(self, "min_kw", "max_kw")
        _not_above(self, "initial_kw", "max_kw")
        if self.must_run and (self.start_cost or self.min_up or self.min_down):
            raise KeyMistake("must_run", "leaves no place for start_cost, min_up or min_down. Remove them, or this.")
        if self.initial_kw < self.min_kw and (self.initial_kw or self.must_run):
            raise KeyMistake("initial_kw", f"is below min_kw ({self.min_kw:g}). Use 0 for off, or raise it.")
        return self

    @property
    def size_kw(self) -> float:
        return self.max_kw

    @property
    def switches(self) -> bool:
        """Whether it may be off, and that differs from idling at 0 kW. If not, it is always on."""
        return not self.must_run and any((self.min_kw, self.cost_per_hour, self.start_cost, self.min_up, self.min_down))

    @property
    def full_load_cost_per_kwh(self) -> float:
        return self.cost_per_hour / self.max_kw + self.cost_per_kwh + self.cost_per_kw2h * self.max_kw


def _capacity_times(factor: float) -> Any:
    return Field(default_factory=lambda given: factor * given.get("capacity_kwh", 1.0))


class Battery(_Source):
    """Electrical storage."""

    type: Literal["battery"]
    capacity_kwh: Positive
    """The most energy it holds."""
    min_kwh: NonNegative = 0.0
    """It is never discharged below this, and plans recharge it when it is below."""
    initial_kwh: NonNegative = _capacity_times(0.5)
    """The energy at the start; by default half the capacity."""
    charge_kw: NonNegative = _capacity_times(1.0)
    """The highest charging power, at the terminals; by default the capacity per hour."""
    discharge_kw: NonNegative = _capacity_times(1.0)
    """The highest discharging power, at the terminals; by default the capacity per hour."""
    charge_efficiency: Share = 1.0
    """The share of the charging power that is stored."""
    discharge_efficiency: Share = 1.0
    """The share of the energy drawn that reaches the terminals."""
    self_discharge_per_hour: Annotated[NonNegative, Field(lt=1)] = 0.0
    """The share of the stored energy lost in an hour."""
    cost_per_kw2h: NonNegative = 0.0
    """Paid on the power squared."""
    change_cost_per_kw2: NonNegative = 0.0
    """Paid on the square of each change of power from one step to the next, starting from rest."""
    end_target_kwh: NonNegative | None = None
    """The energy that plans should leave at their horizon's end; by default the capacity, if there is a value."""
    end_max_kwh: NonNegative | None = None
    """The most energy that plans should leave then."""
    end_value_per_kwh: NonNegative | None = None
    """What plans give for each kWh left then, up to the target; by default anything short of shedding load."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _not_above(self, "min_kwh", "capacity_kwh")
        _not_above(self, "initial_kwh", "capacity_kwh")
        _not_above(self, "end_target_kwh", "capacity_kwh" if self.end_max_kwh is None else "end_max_kwh")
        _not_above(self, "end_max_kwh", "capacity_kwh")
        return self

    @property
    def size_kw(self) -> float:
        return max(self.charge_kw, self.discharge_kw)

    @property
    def intake_kw(self) -> float:
        return self.charge_kw


class Renewable(_Source):
    """A PV or wind plant that can be curtailed."""

    SERIES = ("available_kw",)

    type: Literal["pv", "wind"]
    rated_kw: Positive
    """The highest output."""
    available_kw: Series
    """What the weather allows; values above `rated_kw` are cut to it, with a warning."""
    shortfall_cost_per_kw2h: NonNegative = 0.0
    """Paid on the square of `rated_kw` less the output."""
    forecast: OwnForecast | None = None
    """What differs for its forecast."""

    @property
    def size_kw(self) -> float:
        return self.rated_kw


class Load(UnitSpec):
    """A demand that is shed only at a cost."""

    SERIES = ("demand_kw",)

    type: Literal["load"]
    demand_kw: Series
    """The power wanted."""
    unserved_cost_per_kwh: Positive = DEFAULT_UNSERVED_COST_PER_KWH
    """Paid on demand that is not served. The cheapest load is shed first."""
    interruptible: bool = False
    """Whether it may be shed by contract, at `unserved_cost_per_kwh`. Services can then count on it."""
    power_factor: Number = 1.0
    """Positive if it draws reactive power, negative if it supplies it. It stays the same when load is shed."""
    forecast: OwnForecast | None = None
    """What differs for its forecast."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.interruptible and "unserved_cost_per_kwh" not in self.model_fields_set:
            raise KeyMistake("interruptible", "needs `unserved_cost_per_kwh`, the price of an interruption. Add it.")
        if not 0.1 <= abs(self.power_factor) <= 1:
            raise KeyMistake("power_factor", "must lie between 0.1 and 1, or between -1 and -0.1 if capacitive.")
        return self

    @property
    def reactive(self) -> Reactive | None:
        kvar_per_kw = copysign(tan(acos(abs(self.power_factor))), self.power_factor)
        return Reactive(kvar_per_kw) if kvar_per_kw else None
