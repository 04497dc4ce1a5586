"""Checks across a scenario's sections."""

from collections.abc import Iterator

from gridchorus.scenarios.aggregator import check_aggregator
from gridchorus.scenarios.demand_response import check_demand_response
from gridchorus.scenarios.errors import KeyPath, Problem, suggest
from gridchorus.scenarios.event_checks import check_events
from gridchorus.scenarios.fields import Section
from gridchorus.scenarios.forecast_settings import check_forecasts
from gridchorus.scenarios.grid import Grid
from gridchorus.scenarios.network_checks import check_links, check_network_model
from gridchorus.scenarios.schema import CONTROLLER_TYPES, Scenario
from gridchorus.scenarios.tap_changer import check_tap_changer

_CONNECTED = {"admm", "central", "day_ahead", "aggregator", "demand_response"}
_OPTIMISING = {*_CONNECTED, "islanded"}
_NEGOTIATING = {"admm", "aggregator"}
# The types that use a key, for the keys that not all types use.
_CONTROLLER_KEYS = {
    "network": {*_CONNECTED, "rules"},
    "replan_every": _OPTIMISING,
    "violation_cost_per_kwh": _CONNECTED,
    "ends_with_run": _OPTIMISING,
    "discount": _OPTIMISING,
    "solver": _OPTIMISING,
    "time_limit": _OPTIMISING,
    "mip_gap": _OPTIMISING,
    "max_rounds": _NEGOTIATING,
    "tolerance_kw": _NEGOTIATING,
    "acceleration": _NEGOTIATING,
    "penalty_per_kw2h": _NEGOTIATING,
    "day_ahead": {"day_ahead"},
    "aggregator": {"aggregator"},
    "demand_response": {"demand_response"},
    "polish": _NEGOTIATING,
    "options": set(),
}
_MARGIN_KEYS = {"energy": _OPTIMISING, "lines": _CONTROLLER_KEYS["network"]}
_UNIT_KEYS = {"end_target_kwh": _OPTIMISING, "end_max_kwh": _OPTIMISING, "end_value_per_kwh": _OPTIMISING}


def check_scenario(scenario: Scenario) -> Iterator[Problem]:
    misplaced = [*check_grid(scenario.network), *_check_buses(scenario)]
    yield from misplaced or check_network_model(scenario)
    yield from check_links(scenario)
    yield from () if misplaced else check_demand_response(scenario)
    yield from () if misplaced else check_aggregator(scenario)
    yield from _check_external_grids(scenario)
    yield from () if misplaced else check_tap_changer(scenario)
    yield from check_events(scenario)
    yield from _check_durations(scenario)
    margins = scenario.controller.margins
    yield from _idle_keys(("controller", "margins"), margins, "controller", scenario.controller.type, _MARGIN_KEYS)
    if margins.lines and scenario.controller.network == "copper_plate":
        yield Problem(("controller", "margins", "lines"), "has no effect with a copper_plate network.", fatal=False)
    yield from _idle_keys(
        ("controller",), scenario.controller, "controller", scenario.controller.type, _CONTROLLER_KEYS
    )
    for (microgrid, name), unit in scenario.units():
        path = ("microgrids", microgrid, "units", name)
        yield from _idle_keys(path, unit, "controller", scenario.controller.type, _UNIT_KEYS)
    yield from check_forecasts(scenario)


def _check_durations(scenario: Scenario) -> Iterator[Problem]:
    clock, settings = scenario.time, scenario.controller
    for key in ("horizon", "replan_every"):
        if (duration := getattr(settings, key)) and duration % clock.step:
            yield Problem(("controller", key), clock.not_whole_steps(duration))
    if scenario.replan_steps > max(scenario.horizon_steps, 1):
        yield Problem(("controller", "replan_every"), "is longer than the horizon. Shorten it, or lengthen that.")
    if every := settings.day_ahead.commit_every:
        path = ("controller", "day_ahead", "commit_every")
        if every % clock.step:
            yield Problem(path, clock.not_whole_steps(every))
        elif settings.type == "day_ahead" and every // clock.step > scenario.horizon_steps:
            yield Problem(path, "is longer than the horizon. Shorten it, or lengthen that.")
        elif every // clock.step < scenario.replan_steps:
            yield Problem(path, "has no effect, since each plan is followed for longer.", fatal=False)


def check_grid(grid: Grid) -> Iterator[Problem]:
    references: list[tuple[KeyPath, str]] = []
    pairs: list[tuple[KeyPath, str, str]] = []
    for kind in ("switches", "shunts", "loads", "generators", "external_grids"):
        references += [(("grid", kind, name, "bus"), each.bus) for name, each in getattr(grid, kind).items()]
    for kind in ("lines", "transformers"):
        for name, each in getattr(grid, kind).items():
            references.append((("grid", kind, name, "from"), each.from_bus))
            pairs.append((("grid", kind, name, "to"), each.from_bus, each.to_bus))
    pairs += [(("grid", "switches", name, "to"), each.bus, each.to) for name, each in grid.switches.items() if each.to]
    unknown = [each for each in (*references, *((key, to) for key, _, to in pairs)) if each[1] not in grid.buses]
    for key, bus in unknown:
        yield Problem(key, f"is not a bus of the grid. {suggest(bus, grid.buses)}")
    for key, first, second in pairs:
        voltages_kv = {grid.buses[bus].voltage_kv for bus in (first, second) if bus in grid.buses}
        if first == second:
            yield Problem(key, "is also the bus at the other end. Name another bus.")
        elif len(voltages_kv) > 1 and key[1] != "transformers":
            levels = " and ".join(f"{voltage_kv:g} kV" for voltage_kv in sorted(voltages_kv))
            yield Problem(key, f"makes a line between {levels}. Give both buses one voltage_kv.")
    for name in sorted(grid.lines.keys() & grid.transformers.keys()):
        yield Problem(("grid", "transformers", name), "has the name of a line. Rename one of them.")
    yield from _check_line_switches(grid)
    if not unknown:
        yield from _check_held_voltages(grid)


def _check_line_switches(grid: Grid) -> Iterator[Problem]:
    branches = grid.branches
    for name, switch in grid.switches.items():
        if switch.line is None:
            continue
        if switch.line not in branches:
            remedy = suggest(switch.line, branches)
            yield Problem(("grid", "switches", name, "line"), f"is not a line of the grid. {remedy}")
        elif switch.bus not in (ends := (branches[switch.line].from_bus, branches[switch.line].to_bus)):
            yield Problem(("grid", "switches", name, "bus"), f"is not an end of its line. {suggest(switch.bus, ends)}")


def _check_held_voltages(grid: Grid) -> Iterator[Problem]:
    nodes = grid.nodes()
    for kind in ("external_grids", "generators"):
        held: dict[int, tuple[str, tuple[float, float]]] = {}
        for name, each in getattr(grid, kind).items():
            if each.voltage_pu is not None:
                voltage = (each.voltage_pu, getattr(each, "angle_degree", 0.0))
                other, other_voltage = held.setdefault(nodes[each.bus], (name, voltage))
                if voltage != other_voltage:
                    yield Problem(("grid", kind, name), f"holds another voltage than '{other}' on its bus. Match them.")


def _check_external_grids(scenario: Scenario) -> Iterator[Problem]:
    upstream, external_grids = scenario.upstream, scenario.network.external_grids
    if upstream is None and external_grids:
        message = "is missing, so the grid's external grids are disconnected. Add it, with prices, to connect them."
        yield Problem(("upstream",), message, fatal=False)
    elif upstream and (
        unused := [name for name, each in external_grids.items() if upstream.bus not in (None, each.bus)]
    ):
        message = f"leaves these external grids disconnected: {', '.join(unused)}. Remove it to connect them."
        yield Problem(("upstream", "bus"), message, fatal=False)


def _check_buses(scenario: Scenario) -> Iterator[Problem]:
    grid = scenario.network
    references: list[tuple[KeyPath, str | None]] = []
    for name, microgrid in scenario.microgrids.items():
        references.append((("microgrids", name, "bus"), microgrid.bus))
        if microgrid.bus is None and len(grid.buses) > 1:
            yield Problem(("microgrids", name, "bus"), f"is missing. {suggest('', grid.buses)}")
    for unit_id, unit in scenario.units():
        references.append((unit_id.path("bus"), unit.bus))
        if scenario.controller.type == "islanded" and unit.bus in scenario.other_buses(unit_id.microgrid):
            yield Problem(
                unit_id.path("bus"),
                "is reached through the grid, from which controller.type islanded cuts every microgrid off. "
                "Use another type with an upstream_outage.",
            )
    if scenario.upstream:
        references.append((("upstream", "bus"), scenario.upstream.bus))
    for key, bus in references:
        if bus is not None and scenario.grid is None:
            yield Problem(key, "names a bus, but the scenario has no grid. Remove the key, or add `grid`.")
        elif bus is not None and bus not in grid.buses:
            yield Problem(key, f"is not a bus of the grid. {suggest(bus, grid.buses)}")


def _idle_keys(
    path: KeyPath, section: Section, name: str, chosen: str, users: dict[str, set[str]]
) -> Iterator[Problem]:
    """Warnings, not errors, so that one file can be run under several types."""
    if chosen not in CONTROLLER_TYPES:  # only a plug-in knows what it uses
        return
    for key, field in type(section).model_fields.items():
        if (
            chosen not in users.get(key, {chosen})
            and key in section.model_fields_set
            and getattr(section, key) not in (field.default, "dc", {})
        ):
            yield Problem((*path, key), f"has no effect with {name}.type {chosen}.", fatal=False)
