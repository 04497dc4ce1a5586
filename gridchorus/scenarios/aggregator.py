"""Settings of `controller.type: aggregator`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from gridchorus.scenarios.errors import Problem
from gridchorus.scenarios.fields import PositiveDuration, Section, format_duration

if TYPE_CHECKING:
    from gridchorus.scenarios.schema import Scenario


class AggregatorSettings(Section):
    """For `aggregator`. Phases 2 and 3 are repeated at `controller.replan_every`."""

    dispatch_every: PositiveDuration | None = None
    """How long the result of phase 1 is kept unless events change; by default `controller.replan_every`."""


def check_aggregator(scenario: "Scenario") -> Iterator[Problem]:
    settings, step = scenario.controller, scenario.time.step
    if settings.type != "aggregator":
        return
    if not scenario.plans_ac:
        yield Problem(
            ("controller", "network"),
            "has no voltages or reactive power, which the aggregator's phase 2 plans. "
            "Use ac, branch_flow or linear_ac; or controller.type admm, which is phase 1 alone.",
        )
    if (interval := settings.aggregator.dispatch_every) and not scenario.has_one_plan:
        path, replan = ("controller", "aggregator", "dispatch_every"), scenario.replan_steps * step
        if interval % replan:
            yield Problem(path, f"is not a multiple of controller.replan_every ({format_duration(replan)}). Match it.")
        elif interval > scenario.horizon_steps * step:
            yield Problem(path, "is longer than the horizon. Shorten it, or lengthen that.")
    if any(line.cost_per_kw2h for line in scenario.network.branches.values()):
        message = "aggregator dispatches without the grid: the lines' cost_per_kw2h is billed, but not planned for."
        yield Problem(("controller", "type"), message, fatal=False)
