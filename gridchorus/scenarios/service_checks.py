"""Checks that services fit the rest of the scenario."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from gridchorus.scenarios.errors import KeyPath, Problem
from gridchorus.scenarios.sampling import Profile
from gridchorus.scenarios.schema import Scenario
from gridchorus.scenarios.units import Load


def check_services(scenario: Scenario, profiles: Mapping[KeyPath, Profile]) -> Iterator[Problem]:
    kind = scenario.controller.type
    for name, duty in scenario.services.duties().items():
        path = ("services", name)
        terms = {key: profiles[*path, key].values for key in duty.SERIES if (*path, key) in profiles}
        yield from (replace(problem, path=(*path, *problem.path)) for problem in duty.check(terms))
        if scenario.upstream is None:
            yield Problem(path, "is a duty towards the upstream grid, but there is none. Add `upstream`.")
        elif duty.NEEDS_AC and scenario.network.power_flow == "dc":
            yield Problem(path, "is about reactive power, which grid.power_flow dc lacks. Use ac.")
        elif kind in ("islanded", "rules"):
            yield Problem(path, f"is measured, but controller.type {kind} does not plan for it.", fatal=False)
        elif duty.NEEDS_AC and not scenario.plans_ac:
            message = "is measured, but plans know no reactive power. Set controller.network to an AC model."
            yield Problem(path, message, fatal=False)
    yield from _check_interruptible(scenario)


def _check_interruptible(scenario: Scenario) -> Iterator[Problem]:
    loads = [(unit_id, unit) for unit_id, unit in scenario.units() if isinstance(unit, Load)]
    essential_per_kwh = min((unit.unserved_cost_per_kwh for _, unit in loads if not unit.interruptible), default=None)
    for unit_id, unit in loads:
        if unit.interruptible and essential_per_kwh is not None and unit.unserved_cost_per_kwh >= essential_per_kwh:
            yield Problem(
                unit_id.path("unserved_cost_per_kwh"),
                f"is not below that of an essential load ({essential_per_kwh:g}), which would be shed first. Lower it.",
            )
    reserve = scenario.services.reserve
    if reserve and reserve.count_interruptible and not any(unit.interruptible for _, unit in loads):
        yield Problem(
            ("services", "reserve", "count_interruptible"), "has no effect: no load is interruptible.", fatal=False
        )
