"""The grid between the microgrids, and the upstream connection."""

from collections.abc import Collection
from typing import Literal, Self

import networkx as nx
from pydantic import Field, model_validator

from gridchorus.scenarios.errors import KeyMistake
from gridchorus.scenarios.fields import Name, NonNegative, Positive, Section
from gridchorus.scenarios.series import Series


class Bus(Section):
    """A node of the grid."""

    voltage_kv: Positive
    """The nominal line-to-line voltage."""
    min_voltage_pu: Positive = 0.9
    """A lower voltage counts as a violation."""
    max_voltage_pu: Positive = 1.1
    """A higher voltage counts as a violation."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_voltage_pu > self.max_voltage_pu:
            raise KeyMistake("min_voltage_pu", f"is above max_voltage_pu ({self.max_voltage_pu:g}). Lower it.")
        return self


class Line(Section):
    """A three-phase line between two buses of one voltage."""

    from_bus: Name = Field(alias="from")
    """The bus that a positive flow leaves."""
    to_bus: Name = Field(alias="to")
    """The bus that a positive flow reaches."""
    r_ohm: NonNegative = 0.0
    """The series resistance per phase."""
    x_ohm: Positive
    """The series reactance per phase."""
    limit_kw: Positive | None = None
    """The highest active power; none by default. Controllers plan within it, the plant records excesses."""
    cost_per_kw2h: NonNegative = 0.0
    """Paid by the operator on the flow squared."""


class Grid(Section):
    """Buses and lines."""

    power_flow: Literal["ac", "dc"] = "ac"
    """How the plant solves the grid: with losses and voltages, or without."""
    buses: dict[Name, Bus] = Field(min_length=1)
    """The buses, by name."""
    lines: dict[Name, Line] = Field(default_factory=dict)
    """The lines, by name."""

    def lines_in_service(self, lines_out: Collection[str]) -> dict[str, Line]:
        return {name: line for name, line in self.lines.items() if name not in lines_out}

    def islands(self, lines_out: Collection[str] = ()) -> list[list[str]]:
        """The buses of each connected part, in the scenario's order."""
        graph = nx.Graph((line.from_bus, line.to_bus) for line in self.lines_in_service(lines_out).values())
        graph.add_nodes_from(self.buses)
        position = {name: index for index, name in enumerate(self.buses)}
        islands = [sorted(part, key=position.__getitem__) for part in nx.connected_components(graph)]
        return sorted(islands, key=lambda island: position[island[0]])

    def susceptance_kw_per_radian(self, line: Line) -> float:
        return 1e3 * self.buses[line.from_bus].voltage_kv ** 2 / line.x_ohm


SINGLE_BUS = Grid(buses={"bus": Bus(voltage_kv=0.4)})


class Limits(Section):
    """The limits of a connection. Controllers and the plant both keep them."""

    import_limit_kw: NonNegative | None = None
    """The most power drawn; no limit by default."""
    export_limit_kw: NonNegative | None = None
    """The most power fed back; no limit by default."""

    @property
    def import_range_kw(self) -> tuple[float, float]:
        unlimited = float("inf")
        return (
            -(unlimited if self.export_limit_kw is None else self.export_limit_kw),
            unlimited if self.import_limit_kw is None else self.import_limit_kw,
        )


class Upstream(Limits):
    """The public grid. Controllers know its prices over their whole horizon."""

    bus: Name | None = None
    """Where it connects; by default the grid's first bus."""
    buy_per_kwh: Series
    """The price of energy drawn from it."""
    sell_per_kwh: Series = 0.0
    """The price of energy fed into it; never above `buy_per_kwh`."""
