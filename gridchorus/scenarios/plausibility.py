"""Warnings about valid scenarios whose results would surprise."""

from collections.abc import Iterator, Mapping

from gridchorus.scenarios.errors import KeyPath, Problem
from gridchorus.scenarios.sampling import Profile
from gridchorus.scenarios.schema import BUY_PATH, Scenario
from gridchorus.scenarios.units import DEFAULT_UNSERVED_COST_PER_KWH, Generator, Load

_NEGLIGIBLE_WEIGHT = 1e-4


def check_plausibility(scenario: Scenario, profiles: Mapping[KeyPath, Profile]) -> Iterator[Problem]:
    for path, message in _surprises(scenario, profiles):
        yield Problem(path, message, fatal=False)


def _surprises(scenario: Scenario, profiles: Mapping[KeyPath, Profile]) -> Iterator[tuple[KeyPath, str]]:
    prices = {name: each.exchange.price_per_kwh for name, each in scenario.microgrids.items()}
    dearest, cheapest = max(prices, key=prices.__getitem__), min(prices, key=prices.__getitem__)
    if prices[dearest] != prices[cheapest]:
        yield (
            ("microgrids", dearest, "exchange", "price_per_kwh"),
            f"differs from {cheapest}'s ({prices[cheapest]:g}), so payments do not cancel: the difference steers "
            "the plans and counts in cost_total. For a plain transfer, give all microgrids one price.",
        )

    # A cost that the user has set below the price of supply is meant to shed.
    default = DEFAULT_UNSERVED_COST_PER_KWH
    if any(isinstance(unit, Load) and unit.unserved_cost_per_kwh == default for _, unit in scenario.units()):
        sheds = f"so plans shed load instead. Raise the loads' unserved_cost_per_kwh from its default of {default:g}."
        if BUY_PATH in profiles and (highest := profiles[BUY_PATH].values.max()) >= default:
            yield BUY_PATH, f"reaches {highest:g}, {sheds}"
        for (microgrid, name), unit in scenario.units():
            if isinstance(unit, Generator) and unit.full_load_cost_per_kwh >= default:
                path = ("microgrids", microgrid, "units", name)
                yield path, f"costs {unit.full_load_cost_per_kwh:g} per kWh, {sheds}"

    settings = scenario.controller
    if settings.type == "islanded" and scenario.upstream:
        yield ("controller", "type"), "opens every connection, so no microgrid uses the upstream grid."
    if settings.type != "rules" and settings.discount ** (scenario.horizon_steps - 1) < _NEGLIGIBLE_WEIGHT:
        yield (
            ("controller", "discount"),
            "leaves the last steps almost no weight. Shorten the horizon.",
        )
