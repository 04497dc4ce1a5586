"""The grid as its operator knows it, as matrices. It holds nothing about the microgrids' units."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import factorized

from gridchorus.scenarios.schema import Scenario


class Topology:
    def __init__(self, scenario: Scenario, lines_out: frozenset[str]) -> None:
        grid = scenario.network
        lines = list(grid.lines_in_service(lines_out).values())
        islands = grid.islands(lines_out)
        bus_index = {name: index for index, name in enumerate(grid.buses)}

        def placed_at(buses: Sequence[str]) -> sparse.csr_array:
            """A row for each bus of the grid, and a column with a one for each of `buses`."""
            rows = np.array([bus_index[bus] for bus in buses], dtype=int)
            return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(bus_index), len(rows)))

        self.upstream = scenario.upstream
        self.operator_price_per_kwh = scenario.operator_price_per_kwh
        self.upstream_bus = placed_at([scenario.bus_of(scenario.upstream)] if scenario.upstream else [])
        self.microgrid_buses = placed_at([scenario.bus_of(each) for each in scenario.microgrids.values()])
        self.island_buses = sparse.csr_array(np.array([placed_at(buses).sum(axis=1) for buses in islands]))

        self.limit_kw = np.array([line.limit_kw or np.inf for line in lines])
        self.cost_per_kw2h = np.array([line.cost_per_kw2h for line in lines])
        self.susceptance_kw_per_radian = np.array([grid.susceptance_kw_per_radian(line) for line in lines])
        self.incidence = sparse.csr_array(
            (placed_at([line.from_bus for line in lines]) - placed_at([line.to_bus for line in lines])).T
        )
        self._with_angle = placed_at([bus for buses in islands for bus in buses[1:]])
        self.models_lines = scenario.controller.network == "dc" and bool(
            np.isfinite(self.limit_kw).any() or self.cost_per_kw2h.any()
        )

    @cached_property
    def flow_per_angle(self) -> sparse.csr_array:
        """By line, and by bus other than each island's first."""
        return sparse.csr_array(sparse.diags_array(self.susceptance_kw_per_radian) @ self.incidence @ self._with_angle)

    @cached_property
    def _angles_for(self) -> Callable[[np.ndarray], np.ndarray]:
        return factorized(sparse.csc_array(self._with_angle.T @ self.incidence.T @ self.flow_per_angle))

    @cached_property
    def island_members(self) -> list[tuple[np.ndarray, tuple[float, float]]]:
        """For each island, its microgrids' numbers and the range of what it can draw from upstream."""
        with_upstream = (self.island_buses @ self.upstream_bus).sum(axis=1)
        return [
            (
                np.flatnonzero(members),
                self.upstream.import_range_kw if self.upstream and connected else (0.0, 0.0),
            )
            for members, connected in zip(
                (self.island_buses @ self.microgrid_buses).toarray(), with_upstream, strict=True
            )
        ]

    def overload_caused(self, import_kw: np.ndarray, upstream_kw: float) -> np.ndarray:
        """For each microgrid, the highest ratio of DC flow to limit among the overloads it adds to; else 1."""
        caused = np.ones(len(import_kw))
        if not self.models_lines:
            return caused
        upstream_bus = self.upstream_bus.sum(axis=1)
        drawn_kw = self.microgrid_buses @ import_kw - upstream_bus * upstream_kw
        loading = self.flow_per_angle @ self._angles_for(self._with_angle.T @ drawn_kw) / self.limit_kw
        for line in np.flatnonzero(np.abs(loading) > 1):
            by_bus = self._with_angle @ self._angles_for(
                np.sign(loading[line]) * self.flow_per_angle[[line]].toarray()[0]
            )
            island = self.island_buses.T @ (self.island_buses @ abs(self.incidence[[line]]).toarray()[0]) > 0
            members, effect = self.microgrid_buses.T @ island > 0, self.microgrid_buses.T @ by_bus
            # A change is made up by the upstream grid, or else by the island's microgrids alike.
            effect -= upstream_bus @ by_bus if upstream_bus @ island else effect[members].mean()
            adding = members & (effect * np.sign(import_kw) > 1e-9)
            caused[adding] = np.maximum(caused[adding], abs(loading[line]))
        return caused
