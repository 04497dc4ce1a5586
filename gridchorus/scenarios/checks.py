"""Checks across a scenario's sections."""

from collections.abc import Iterator

from gridchorus.scenarios.errors import KeyPath, Problem, suggest
from gridchorus.scenarios.fields import Section, format_duration
from gridchorus.scenarios.schema import Scenario

_OPTIMISING = {"admm", "central", "islanded"}
# The types that use a key, for the keys that not all types use.
_CONTROLLER_KEYS = {
    "network": {"admm", "central", "rules"},
    "discount": _OPTIMISING,
    "solver": _OPTIMISING,
    "time_limit": _OPTIMISING,
    "mip_gap": _OPTIMISING,
    "max_rounds": {"admm"},
    "tolerance_kw": {"admm"},
    "acceleration": {"admm"},
    "penalty_per_kw2h": {"admm"},
    "polish": {"admm"},
}
_UNIT_KEYS = {"end_target_kwh": _OPTIMISING, "end_value_per_kwh": _OPTIMISING}
_FORECAST_KEYS = {"sigma": {"noisy"}}


def check_scenario(scenario: Scenario) -> Iterator[Problem]:
    yield from _check_buses(scenario)
    yield from _check_events(scenario)
    horizon = scenario.controller.horizon
    if horizon is not None and horizon % scenario.time.step:
        yield Problem(("controller", "horizon"), scenario.time.not_whole_steps(horizon))
    yield from _idle_keys(
        ("controller",), scenario.controller, "controller", scenario.controller.type, _CONTROLLER_KEYS
    )
    for (microgrid, name), unit in scenario.units():
        path = ("microgrids", microgrid, "units", name)
        yield from _idle_keys(path, unit, "controller", scenario.controller.type, _UNIT_KEYS)
    yield from _idle_keys(("forecast",), scenario.forecast, "forecast", scenario.forecast.type, _FORECAST_KEYS)


def _check_buses(scenario: Scenario) -> Iterator[Problem]:
    grid = scenario.network
    references: list[tuple[KeyPath, str | None]] = []
    for name, microgrid in scenario.microgrids.items():
        references.append((("microgrids", name, "bus"), microgrid.bus))
        if microgrid.bus is None and len(grid.buses) > 1:
            yield Problem(("microgrids", name, "bus"), f"is missing. {suggest('', grid.buses)}")
    if scenario.upstream:
        references.append((("upstream", "bus"), scenario.upstream.bus))
    for name, line in grid.lines.items():
        path = ("grid", "lines", name)
        references += [((*path, "from"), line.from_bus), ((*path, "to"), line.to_bus)]
        voltages_kv = {grid.buses[bus].voltage_kv for bus in (line.from_bus, line.to_bus) if bus in grid.buses}
        if line.from_bus == line.to_bus:
            yield Problem((*path, "to"), "is also the line's `from` bus. Name another bus.")
        elif len(voltages_kv) > 1:
            levels = " and ".join(f"{voltage_kv:g} kV" for voltage_kv in sorted(voltages_kv))
            yield Problem((*path, "to"), f"makes a line between {levels}. Give both buses one voltage_kv.")
    for key, bus in references:
        if bus is not None and scenario.grid is None:
            yield Problem(key, "names a bus, but the scenario has no grid. Remove the key, or add `grid`.")
        elif bus is not None and bus not in grid.buses:
            yield Problem(key, f"is not a bus of the grid. {suggest(bus, grid.buses)}")


def _check_events(scenario: Scenario) -> Iterator[Problem]:
    clock, lines = scenario.time, scenario.network.lines
    for index, event in enumerate(scenario.events):
        if event.line not in lines:
            yield Problem(("events", index, "line"), f"is not a line of the grid. {suggest(event.line, lines)}")
        start = ("events", index, "start")
        try:
            steps = event.steps(clock)
        except ValueError as error:
            yield Problem(start, str(error))
            continue
        if not steps:
            span = format_duration(clock.duration)
            yield Problem(start, f"puts the event outside the simulated {span}, so it has no effect.", fatal=False)
        elif event.offset(clock) % clock.step or (event.duration and event.duration % clock.step):
            yield Problem(start, "puts the event between steps; it covers every step it touches.", fatal=False)


def _idle_keys(
    path: KeyPath, section: Section, name: str, chosen: str, users: dict[str, set[str]]
) -> Iterator[Problem]:
    """Warnings, not errors, so that one file can be run under several types."""
    for key, field in type(section).model_fields.items():
        if chosen not in users.get(key, {chosen}) and getattr(section, key) != field.default:
            yield Problem((*path, key), f"has no effect with {name}.type {chosen}.", fatal=False)
