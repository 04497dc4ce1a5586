"""The scenario file, from its top level down."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import (
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_serializer,
    field_validator,
)

from gridchorus.scenarios.aggregator import AggregatorSettings
from gridchorus.scenarios.clock import Clock
from gridchorus.scenarios.demand_response import DemandResponseSettings, Participation
from gridchorus.scenarios.emissions import Emissions
from gridchorus.scenarios.errors import KeyPath
from gridchorus.scenarios.events import Event, Protection
from gridchorus.scenarios.fields import (
    Name,
    NonNegative,
    Number,
    Positive,
    PositiveDuration,
    Section,
    Share,
    Whole,
)
from gridchorus.scenarios.forecast import Forecast
from gridchorus.scenarios.futures import DayAheadSettings, FutureSet
from gridchorus.scenarios.grid import SINGLE_BUS, ExternalGrid, Grid, Limits, Upstream
from gridchorus.scenarios.links import Link
from gridchorus.scenarios.registry import ControllerPlugin, find
from gridchorus.scenarios.series import Series
from gridchorus.scenarios.services import Services
from gridchorus.scenarios.tap_changer import TapChanger
from gridchorus.scenarios.unit_kinds import RECORDED, Unit
from gridchorus.scenarios.units import Load, Renewable

SCENARIO_FORMAT = 1
DEFAULT_HORIZON_STEPS = 12
_DEFAULT_NETWORKS: dict[str, Any] = {"aggregator": "ac", "demand_response": "linear_ac", "day_ahead": "ac"}
AC_NETWORKS = ("linear_ac", "branch_flow", "ac")


class UnitId(NamedTuple):
    microgrid: str
    unit: str

    def path(self, key: str) -> KeyPath:
        return ("microgrids", self.microgrid, "units", self.unit, key)


class Exchange(Limits):
    """A microgrid's connection to the grid."""

    price_per_kwh: Number = 0.0
    """Paid on imports and earned on exports: a transfer between microgrids."""
    fee_per_kwh: NonNegative = 0.0
    """Paid on imports and on exports."""


class Microgrid(Section):
    """Units behind one connection."""

    bus: Name | None = None
    """Where it connects; needed if the grid has several buses."""
    exchange: Exchange = Exchange()
    """The connection's limits and prices."""
    units: dict[Name, Unit] = Field(default_factory=dict)
    """The units, by name."""
    demand_response: Participation = Participation()
    """What it declares to a demand-response aggregator."""


class Margins(Section):
    """Room that plans leave for forecast errors. The plant uses it when it must."""

    energy: Annotated[NonNegative, Field(lt=0.5)] = 0.0
    """The share of each battery's usable energy that is kept clear, both when full and when empty."""
    lines: Annotated[NonNegative, Field(lt=1)] = 0.0
    """The share of each line's limit that is kept clear."""


class Weights(Section):
    """The four weights of Liu et al. They steer plans and give `cost_weighted`, but change no bill."""

    upstream: Positive = 1.0
    """A factor on the upstream bill."""
    line_losses_per_kwh: NonNegative = 0.0
    """Added for the losses of lines and transformers."""
    battery_losses_per_kwh: NonNegative = 0.0
    """Added for the losses of charging and discharging."""
    link_losses_per_kwh: NonNegative = 0.0
    """Added for the losses of links."""


class ControllerSettings(Section):
    """Who decides the set-points, and how."""

    type: Literal["admm", "central", "islanded", "rules", "day_ahead", "aggregator", "demand_response"] = "admm"
    """Negotiation; a joint problem; each microgrid alone; no optimisation; daily commitment; an aggregator's scheme."""
    horizon: PositiveDuration | None = None
    """How far plans look ahead: a duration of whole steps; by default 12 steps, or a day for `day_ahead`."""
    replan_every: PositiveDuration | None = None
    """How long a plan is followed unless events change; by default one step."""
    ends_with_run: bool = False
    """Whether the last horizons stop where the run does, so that all runs end under the same conditions."""
    margins: Margins = Margins()
    """Safety margins."""
    network: Literal["dc", "copper_plate", "linear_ac", "branch_flow", "ac"] = Field(
        default_factory=lambda given: _DEFAULT_NETWORKS.get(given.get("type", ""), "dc")
    )
    """The planned grid: by default `dc`; `ac` for `day_ahead` and `aggregator`; `linear_ac` for `demand_response`."""
    weights: Weights = Weights()
    """What plans minimise beside the costs."""
    violation_cost_per_kwh: Positive | None = None
    """For AC networks: what a plan gives to relieve a broken limit; by default twice the dearest shedding."""
    discount: Share = 1.0
    """The weight of each step's cost relative to the step before."""
    solver: Literal["auto", "gurobi"] = "auto"
    """Open solvers chosen by the problem's size, or Gurobi."""
    time_limit: PositiveDuration = timedelta(seconds=10)
    """The longest search for one mixed-integer plan; the best plan found by then is used."""
    mip_gap: Annotated[NonNegative, Field(lt=1)] = 0.0
    """The relative gap at which that search may stop."""
    max_rounds: Annotated[Whole, Field(ge=1)] = 1000
    """For `admm`: the most rounds in one negotiation."""
    acceleration: bool = True
    """For `admm`: adapt the penalty and extrapolate. Off, the negotiation is the paper's."""
    penalty_per_kw2h: Positive | None = None
    """For `admm`: the penalty, fixed or to start from; by default from the microgrids' sizes and costs."""
    polish: bool = True
    """For `admm`: when a repair fails or is dear, fix on/off decisions and negotiate again."""
    tolerance_kw: Positive | None = None
    """For `admm`: the disagreement at which it stops; by default 0.01 % of what each microgrid can trade."""
    day_ahead: DayAheadSettings = DayAheadSettings()
    """For `day_ahead`."""
    aggregator: AggregatorSettings = AggregatorSettings()
    """For `aggregator`."""
    demand_response: DemandResponseSettings = DemandResponseSettings()
    """For `demand_response`."""
    options: dict[str, Any] = Field(default_factory=dict)
    """For a plug-in: its own keys."""

    @field_validator("type", mode="wrap")
    @classmethod
    def _or_plugin(cls, name: Any, built_in: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        try:
            return built_in(name)
        except ValidationError:
            if info.context != RECORDED and find(ControllerPlugin, name) is None:
                raise
            return name

    @field_serializer("type")
    def _as_named(self, name: str) -> str:
        return name

    @property
    def plugin(self) -> ControllerPlugin | None:
        return None if self.type in CONTROLLER_TYPES else find(ControllerPlugin, self.type)


CONTROLLER_TYPES = get_args(ControllerSettings.model_fields["type"].annotation)


class Scenario(Section):
    """The top level of a scenario file."""

    format: Literal[1] = 1
    """The version of the file format."""
    name: Name = "scenario"
    """The run's title and default folder; by default the file's name."""
    description: str = ""
    """A line shown in the report."""
    time: Clock
    """When the simulation runs."""
    seed: Whole = 0
    """The seed of all randomness."""
    grid: Grid | None = None
    """The grid; left out, everything shares one bus."""
    upstream: Upstream | None = None
    """The public grid; left out, the microgrids are on their own."""
    microgrids: dict[Name, Microgrid] = Field(min_length=1)
    """The microgrids, by name."""
    links: dict[Name, Link] = Field(default_factory=dict)
    """DC lines between microgrids, by name. A `line_outage` may name one."""
    emissions: Emissions = Emissions()
    """CO2 and its price."""
    services: Services = Services()
    """Duties at the upstream connection."""
    forecast: Forecast = Forecast()
    """What controllers are told about loads, PV, wind and prices."""
    futures: dict[Name, FutureSet] = Field(default_factory=dict)
    """Independent sets of possible futures, by name. Plans then minimise the expected cost over all combinations."""
    controller: ControllerSettings = ControllerSettings()
    """Who decides the set-points."""
    events: list[Event] = Field(default_factory=list)
    """What happens to the plant."""
    protection: Protection | None = None
    """Relays that trip overloaded lines; left out, overloads are only recorded."""

    @property
    def network(self) -> Grid:
        return self.grid or SINGLE_BUS

    @property
    def horizon_steps(self) -> int:
        horizon = self.controller.horizon
        if horizon is None and self.controller.type == "day_ahead":
            return self.time.steps_covering(timedelta(days=1))
        return DEFAULT_HORIZON_STEPS if horizon is None else horizon // self.time.step

    @property
    def replan_steps(self) -> int:
        return max((self.controller.replan_every or self.time.step) // self.time.step, 1)

    @property
    def has_one_plan(self) -> bool:
        return self.controller.replan_every is not None and self.replan_steps >= self.time.steps

    @property
    def operator_price_per_kwh(self) -> float:
        """What the operator is paid for passing upstream energy on, so that it is not billed twice."""
        return sum(each.exchange.price_per_kwh for each in self.microgrids.values()) / len(self.microgrids)

    @property
    def plans_ac(self) -> bool:
        """Whether plans know voltages and reactive power."""
        return self.controller.type not in ("islanded", "rules") and self.controller.network in AC_NETWORKS

    @property
    def plans_futures(self) -> bool:
        return bool(self.futures) and self.controller.type in ("admm", "central", "islanded", "day_ahead")

    @property
    def tap_changer(self) -> TapChanger | None:
        return self.upstream.tap_changer if self.upstream else None

    @property
    def essential_costs_per_kwh(self) -> list[float]:
        """Those of failing the demands that no service may claim."""
        costs = [cost for _, unit in self.units() if (cost := unit.essential_per_kwh)]
        return costs + [self.network.unserved_cost_per_kwh] * bool(self.network.loads)

    def links_of(self, microgrid: str) -> dict[str, Link]:
        return {name: link for name, link in self.links.items() if link.in_service and microgrid in link.ends}

    def bus_of(self, connected: Microgrid | Upstream) -> str:
        return connected.bus or next(iter(self.network.buses))

    def other_buses(self, microgrid: str) -> list[str]:
        """Those at which some of its units sit, beside its own."""
        spec = self.microgrids[microgrid]
        return list(
            dict.fromkeys(unit.bus for unit in spec.units.values() if unit.bus and unit.bus != self.bus_of(spec))
        )

    def external_grids(self) -> list[ExternalGrid]:
        """Where the upstream grid connects."""
        if self.upstream is None:
            return []
        chosen = [each for each in self.network.external_grids.values() if self.upstream.bus in (None, each.bus)]
        return chosen or [ExternalGrid(bus=self.bus_of(self.upstream))]

    def units(self) -> Iterator[tuple[UnitId, Unit]]:
        for microgrid_name, microgrid in self.microgrids.items():
            for name, unit in microgrid.units.items():
                yield UnitId(microgrid_name, name), unit

    def series(self) -> Iterator[tuple[KeyPath, Series]]:
        """Every series with its key."""
        for unit_id, unit in self.units():
            yield from (
                (unit_id.path(key), getattr(unit, key)) for key in unit.SERIES if getattr(unit, key) is not None
            )
        yield from self.services.series()
        yield from self.network.series()
        for name, futures in self.futures.items():
            for future, spec in (futures.given or {}).items():
                for key, series in spec.series.items():
                    yield ("futures", name, "given", future, "series", key), series
        if self.upstream:
            yield BUY_PATH, self.upstream.buy_per_kwh
            yield SELL_PATH, self.upstream.sell_per_kwh


BUY_PATH: KeyPath = ("upstream", "buy_per_kwh")
SELL_PATH: KeyPath = ("upstream", "sell_per_kwh")


def series_path(unit_id: UnitId, unit: Load | Renewable) -> KeyPath:
    return unit_id.path(unit.SERIES[0])
