"""Generators, batteries, renewables and loads."""

from datetime import timedelta
from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from gridchorus.scenarios.emissions import Fuelled
from gridchorus.scenarios.errors import KeyMistake
from gridchorus.scenarios.fields import Duration, NonNegative, Number, Positive, Section, Share
from gridchorus.scenarios.forecast import Forecasted, OwnForecast
from gridchorus.scenarios.series import Series
from gridchorus.scenarios.unit_base import Consumer, Reactive, UnitSpec

DEFAULT_UNSERVED_COST_PER_KWH = 10.0


def _not_above(section: Section, key: str, limit_key: str) -> None:
    value, limit = getattr(section, key), getattr(section, limit_key)
    if value is not None and value > limit:
        raise KeyMistake(key, f"is above {limit_key} ({limit:g}). Lower {key} or raise {limit_key}.")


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


class Generator(Fuelled, _Source):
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
    efficiency: Share | None = None
    """Output per energy of fuel, beyond `idle_fuel_kw`. Without it, fuel and CO2 are not counted."""
    idle_fuel_kw: NonNegative = 0.0
    """Fuel that it burns while running, whatever its output."""
    heat_ratio: NonNegative = 0.0
    """For cogeneration: the heat that comes with each kW of output."""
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
        for key in ("cost_per_fuel_kwh", "co2_kg_per_fuel_kwh", "idle_fuel_kw"):
            if getattr(self, key) and self.efficiency is None:
                raise KeyMistake(key, "needs `efficiency`, which says how much fuel is burnt. Add it.")
        if self.efficiency and self.max_kw * (1 + self.heat_ratio) > self.fuel_kw(self.max_kw) * (1 + 1e-9):
            raise KeyMistake("heat_ratio", "makes more power and heat than the fuel holds. Lower it, or efficiency.")
        return self

    @property
    def size_kw(self) -> float:
        return self.max_kw

    @property
    def switches(self) -> bool:
        """Whether it may be off, and that differs from idling at 0 kW. If not, it is always on."""
        reasons = self.min_kw, self.cost_per_hour, self.idle_fuel_kw, self.start_cost, self.min_up, self.min_down
        return not self.must_run and any(reasons)

    @property
    def full_load_cost_per_kwh(self) -> float:
        """Without the price of CO2."""
        per_hour = self.cost_per_hour + self.cost_per_fuel_kwh * self.fuel_kw(self.max_kw)
        return per_hour / self.max_kw + self.cost_per_kwh + self.cost_per_kw2h * self.max_kw

    @property
    def heat_size_kw(self) -> float:
        return self.heat_ratio * self.max_kw

    @property
    def co2_kg_per_kwh(self) -> float:
        return self.co2_kg_per_fuel_kwh * self.fuel_kw(self.max_kw) / self.max_kw

    def fuel_kw(self, p_kw: float, on: bool = True) -> float:
        return p_kw / self.efficiency + self.idle_fuel_kw * on if self.efficiency else 0.0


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
    charge_taper_kwh: NonNegative | None = None
    """Above this energy, the highest charging power falls linearly to `full_charge_kw`."""
    full_charge_kw: NonNegative = 0.0
    """What is left of it at the capacity."""
    discharge_taper_kwh: Positive | None = None
    """Below this energy, the highest discharging power falls linearly to `empty_discharge_kw`."""
    empty_discharge_kw: NonNegative = 0.0
    """What is left of it at 0 kWh."""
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
        _not_above(self, "discharge_taper_kwh", "capacity_kwh")
        if self.charge_taper_kwh is not None and self.charge_taper_kwh >= self.capacity_kwh:
            raise KeyMistake("charge_taper_kwh", f"is not below capacity_kwh ({self.capacity_kwh:g}). Lower it.")
        for key, direction in (("full_charge_kw", "charge"), ("empty_discharge_kw", "discharge")):
            _not_above(self, key, f"{direction}_kw")
            if getattr(self, key) and getattr(self, f"{direction}_taper_kwh") is None:
                raise KeyMistake(key, f"needs `{direction}_taper_kwh`, where the power begins to fall. Add it.")
        return self

    @property
    def size_kw(self) -> float:
        return max(self.charge_kw, self.discharge_kw)

    @property
    def intake_kw(self) -> float:
        return self.charge_kw

    def tapered_charge_kw(self, energy_kwh: Any) -> Any:
        """The sloping part of the limit, extended to all energies; None if there is none."""
        if self.charge_taper_kwh is None:
            return None
        slope = (self.charge_kw - self.full_charge_kw) / (self.capacity_kwh - self.charge_taper_kwh)
        return self.full_charge_kw + slope * (self.capacity_kwh - energy_kwh)

    def tapered_discharge_kw(self, energy_kwh: Any) -> Any:
        if self.discharge_taper_kwh is None:
            return None
        slope = (self.discharge_kw - self.empty_discharge_kw) / self.discharge_taper_kwh
        return self.empty_discharge_kw + slope * energy_kwh

    def reduced(self) -> Self:
        return self.model_copy(update={"cost_per_kw2h": 0.0, "change_cost_per_kw2": 0.0})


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

    @property
    def forecasted(self) -> dict[str, Forecasted]:
        return {"available_kw": Forecasted(self.type, rated_kw=self.rated_kw)}

    def reduced(self) -> Self:
        return self.model_copy(update={"shortfall_cost_per_kw2h": 0.0})


class Load(Consumer):
    """A demand that is shed only at a cost."""

    SERIES = ("demand_kw",)

    type: Literal["load"]
    demand_kw: Series
    """The power wanted."""
    unserved_cost_per_kwh: Positive = DEFAULT_UNSERVED_COST_PER_KWH
    """Paid on demand that is not served. The cheapest load is shed first."""
    interruptible: bool = False
    """Whether it may be shed by contract, at `unserved_cost_per_kwh`. Services can then count on it."""
    forecast: OwnForecast | None = None
    """What differs for its forecast."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.interruptible and "unserved_cost_per_kwh" not in self.model_fields_set:
            raise KeyMistake("interruptible", "needs `unserved_cost_per_kwh`, the price of an interruption. Add it.")
        return self

    @property
    def essential_per_kwh(self) -> float | None:
        return None if self.interruptible else self.unserved_cost_per_kwh

    @property
    def forecasted(self) -> dict[str, Forecasted]:
        return {"demand_kw": Forecasted("load")}
