"""Checks that links and the controller's network model fit the rest of the scenario."""

from collections.abc import Iterator

from gridchorus.scenarios.errors import Problem, suggest
from gridchorus.scenarios.schema import AC_NETWORKS, Scenario


def check_links(scenario: Scenario) -> Iterator[Problem]:
    for name, link in scenario.links.items():
        for key, end in zip(("from", "to"), link.ends, strict=True):
            if end not in scenario.microgrids:
                yield Problem(("links", name, key), f"is not a microgrid. {suggest(end, scenario.microgrids)}")
        if link.from_microgrid == link.to_microgrid:
            yield Problem(("links", name, "to"), "is also the microgrid at the other end. Name another.")
        if name in scenario.network.branches:
            yield Problem(("links", name), "has the name of a line. Rename one of them.")
    if scenario.links and scenario.controller.type in ("islanded", "rules"):
        yield Problem(("links",), f"carry nothing with controller.type {scenario.controller.type}.", fatal=False)


def check_network_model(scenario: Scenario) -> Iterator[Problem]:
    settings, grid, path = scenario.controller, scenario.network, ("controller", "network")
    if settings.type == "rules" and settings.network in AC_NETWORKS:
        yield Problem(path, "counts as dc with controller.type rules, which knows no voltages.", fatal=False)
    if settings.violation_cost_per_kwh and settings.network not in AC_NETWORKS:
        message = f"has no effect with controller.network {settings.network}."
        yield Problem(("controller", "violation_cost_per_kwh"), message, fatal=False)
    if settings.weights.line_losses_per_kwh and (
        settings.network == "copper_plate" or settings.type in ("islanded", "rules")
    ):
        message = "counts in cost_weighted, but cannot steer plans that know no lines."
        yield Problem(("controller", "weights", "line_losses_per_kwh"), message, fatal=False)
    if not scenario.plans_ac:
        return
    if grid.power_flow == "dc":
        yield Problem(path, "plans with voltages that a plant with grid.power_flow dc does not have.", fatal=False)
    if settings.network == "branch_flow" and (loop := grid.loop(scenario.external_grids())):
        lines = ", ".join(loop[:8]) + ", ..." * (len(loop) > 8)
        yield Problem(
            path,
            f"needs a radial grid, but these lines close a mesh or join two external grids: {lines}. "
            "Use `ac`, which takes any grid, or open one of them.",
        )
