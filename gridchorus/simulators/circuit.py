"""The grid in one layout: its islands, and the balance and power flow that they settle on."""

from math import nan
from typing import NamedTuple

import numpy as np

from gridchorus.messages import Caps, Customers
from gridchorus.scenarios.conditions import Layout
from gridchorus.scenarios.schema import Scenario
from gridchorus.simulators.customers import IslandCustomers
from gridchorus.simulators.islands import Island
from gridchorus.simulators.power_flow import Flows, PowerFlow, Slack
from gridchorus.simulators.sites import Site

_MAX_LOSS_ITERATIONS = 50
_LOSS_TOLERANCE = 1e-9  # of the largest exchange


class _Part(NamedTuple):
    """What one island holds."""

    buses: np.ndarray
    microgrids: list[str]
    external_grids: list[Slack]
    has_customers: bool


class Settled(NamedTuple):
    islands: list[Island]
    converged: bool
    flows: Flows
    """All NaN if the power flow diverged."""
    energised: np.ndarray
    upstream_kw: np.ndarray
    """By bus."""
    upstream_kvar: float


class Circuit:
    def __init__(self, scenario: Scenario, layout: Layout, power_flow: PowerFlow) -> None:
        """`power_flow` is that of the grid with the layout's switches."""
        self._scenario, self._lines_out, self._power_flow = scenario, layout.lines_out, power_flow
        grid = layout.arranged(scenario.network)
        index = {name: position for position, name in enumerate(grid.buses)}
        self.bus_of = {name: index[scenario.bus_of(each)] for name, each in scenario.microgrids.items()}
        customer_buses = {customer.bus for _, customer in grid.customers()}
        self._parts: list[_Part] = []
        self._island_of_bus = np.empty(len(index), dtype=int)
        for number, buses in enumerate(grid.islands(layout.lines_out)):
            indices = np.array([index[bus] for bus in buses])
            self._island_of_bus[indices] = number
            self._parts.append(_Part(indices, [], [], not customer_buses.isdisjoint(buses)))
        for name, bus in self.bus_of.items():
            self._parts[self._island_of_bus[bus]].microgrids.append(name)
        for each in layout.external_grids(scenario):
            slack = Slack(index[each.bus], each.voltage_pu, each.angle_degree, external=True)
            self._parts[self._island_of_bus[slack.bus]].external_grids.append(slack)
        in_service, open_ends = grid.lines_in_service(layout.lines_out), grid.open_ends()
        self.in_service = np.array([name in in_service for name in grid.branches], dtype=bool)
        fed_from = (
            each.to_bus if (name, each.from_bus) in open_ends else each.from_bus for name, each in grid.branches.items()
        )
        self._island_of_line = self._island_of_bus[[index[bus] for bus in fed_from]]

    def settle(self, sites: dict[str, Site], customers: Customers | None, caps: Caps | None) -> Settled:
        """Moves the sites' units until every island balances."""
        upstream, cost_per_kwh = self._scenario.upstream, self._scenario.network.unserved_cost_per_kwh
        islands = [
            Island(
                {name: sites[name] for name in part.microgrids},
                upstream.pooled_range_kw(len(part.external_grids)) if upstream and part.external_grids else None,
                IslandCustomers(part.buses, customers, caps, cost_per_kwh)
                if customers and part.has_customers
                else None,
            )
            for part in self._parts
        ]
        solved = self._solve(islands, sites)
        flows = solved or Flows.filled(self._scenario.network, nan)
        if solved and self._scenario.network.power_flow == "ac":
            for name in filter(None, (island.forming for island in islands)):
                sites[name].force_reactive(solved.supplied_kva[self.bus_of[name]].imag)
        external = [slack.bus for part in self._parts for slack in part.external_grids]
        upstream_kvar = float(flows.supplied_kva[external].imag.sum()) * (self._scenario.network.power_flow == "ac")
        energised = np.array([island.live for island in islands])[self._island_of_bus]
        return Settled(islands, solved is not None, flows, energised, self._upstream_kw(islands, flows), upstream_kvar)

    def _solve(self, islands: list[Island], sites: dict[str, Site]) -> Flows | None:
        """Alternate balancing and power flow: whoever supplies the losses changes them."""
        slacks = tuple(slack for each in zip(self._parts, islands, strict=True) for slack in self._slacks(*each))
        slack_buses = [slack.bus for slack in slacks]

        def balance(losses_kw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            drawn_kva = np.zeros(len(self._island_of_bus), dtype=complex)
            for island, island_losses_kw in zip(islands, losses_kw.tolist(), strict=True):
                island.settle(island_losses_kw)
                for name in island.busbars:
                    sites[name].hold_reactive(island.live)
                    drawn_kva[self.bus_of[name]] += complex(sites[name].import_kw, sites[name].import_kvar)
                if island.customers:
                    drawn_kva[island.customers.buses] += island.customers.drawn_kva()
            at_slacks_kva = drawn_kva[slack_buses]
            drawn_kva[slack_buses] = 0.0  # these change no flow
            return drawn_kva, at_slacks_kva

        no_losses_kw = np.zeros(len(islands))
        drawn_kva, at_slacks_kva = balance(no_losses_kw)
        for _ in range(_MAX_LOSS_ITERATIONS):
            flows = self._power_flow.solve(self._lines_out, slacks, drawn_kva)
            if flows is None:
                break
            losses_kw = np.bincount(self._island_of_bus, flows.shunt_kw, len(islands))
            losses_kw += np.bincount(self._island_of_line, flows.loss_kw, len(islands))
            if losses_kw.any():
                solved_kva, (drawn_kva, at_slacks_kva) = drawn_kva, balance(losses_kw)
                if np.abs(drawn_kva - solved_kva).max() > _LOSS_TOLERANCE * np.abs(solved_kva).max():
                    continue
            if overwhelmed := [island for island in islands if island.overwhelmed]:
                for island in overwhelmed:
                    island.black_out()
                return self._solve(islands, sites)
            flows.supplied_kva[slack_buses] += at_slacks_kva
            return flows
        balance(no_losses_kw)
        return None

    def _slacks(self, part: _Part, island: Island) -> list[Slack]:
        if island.forming is None:
            return part.external_grids if island.live else []
        if self._scenario.network.power_flow == "dc":  # without losses any bus will do, and this one stays
            return [Slack(int(part.buses[0]))]
        return [Slack(self.bus_of[island.forming])]

    def _upstream_kw(self, islands: list[Island], flows: Flows) -> np.ndarray:
        """The power flow divides an island's import among its external grids."""
        upstream_kw = np.zeros(len(self._island_of_bus))
        for part, island in zip(self._parts, islands, strict=True):
            if island.upstream_range_kw:
                first, *others = (slack.bus for slack in part.external_grids)
                upstream_kw[others] = flows.supplied_kva[others].real
                upstream_kw[first] = island.upstream_kw - upstream_kw[others].sum()
        return upstream_kw
