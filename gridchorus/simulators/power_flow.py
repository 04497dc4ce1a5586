"""The grid's power flow. pandapower solves each topology; later steps re-solve on its factorised matrices."""

import copy
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridchorus.scenarios.grid import Grid

_KEPT_TOPOLOGIES = 32
_MAX_SWEEPS = 40
_VOLTAGE_TOLERANCE_PU = 1e-12


class Flows(NamedTuple):
    """Per line and per bus. Dead parts hold zeros."""

    from_kw: np.ndarray
    to_kw: np.ndarray
    voltage_pu: np.ndarray
    supplied_kvar: np.ndarray

    @classmethod
    def filled(cls, grid: Grid, value: float) -> "Flows":
        return cls(*(np.full(len(each), value) for each in (grid.lines, grid.lines, grid.buses, grid.buses)))

    @property
    def loss_kw(self) -> np.ndarray:
        return self.from_kw + self.to_kw


class PowerFlow:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._template = _build_net(grid) if grid.lines else None
        lines_at: dict[str, list[str]] = {bus: [] for bus in grid.buses}
        for name, line in grid.lines.items():
            lines_at[line.from_bus].append(name)
            lines_at[line.to_bus].append(name)
        self._lines_at = list(lines_at.values())
        self._configured = lru_cache(_KEPT_TOPOLOGIES)(self._configure)

    def solve(self, lines_out: frozenset[str], slack_buses: Sequence[int], drawn_kw: np.ndarray) -> Flows | None:
        """`slack_buses` holds one bus of each live island; `drawn_kw` is by bus. None if it diverges."""
        if not any(name not in lines_out for bus in slack_buses for name in self._lines_at[bus]):
            flows = Flows.filled(self._grid, 0.0)
            flows.voltage_pu[list(slack_buses)] = 1.0
            return flows
        return self._configured(lines_out, tuple(slack_buses)).solve(drawn_kw)

    def _configure(self, lines_out: frozenset[str], slack_buses: tuple[int, ...]) -> "_Topology":
        import pandapower

        net: Any = copy.deepcopy(self._template)
        net.line["in_service"] = [name not in lines_out for name in self._grid.lines]
        for bus in slack_buses:
            pandapower.create_ext_grid(net, bus)
        return _Topology(self._grid, net)


class _Topology:
    """One set of lines and slack buses. A call of pandapower costs a hundred times a re-solve."""

    def __init__(self, grid: Grid, net: Any) -> None:
        self._grid, self._net = grid, net
        self._is_dc = grid.power_flow == "dc"
        self._run_pandapower(np.zeros(len(grid.buses)))
        internal = net._ppc["internal"]
        self._base_kw = 1e3 * net.sn_mva
        self._lines = np.flatnonzero(internal["branch_is"])
        self._buses = np.flatnonzero(net.res_bus.va_degree.notna())
        self._node_of_bus = net._pd2ppc_lookups["bus"][self._buses]
        self._slack, self._free = internal["ref"], internal["pq"]
        self._nodal = sparse.csr_array(internal["Bbus" if self._is_dc else "Ybus"])
        self._factors = splu(sparse.csc_array(self._nodal[self._free][:, self._free])) if len(self._free) else None
        self._no_load_state = internal["V"].copy()
        self._ends = [sparse.csr_array(internal[name]) for name in (("Bf",) if self._is_dc else ("Yf", "Yt"))]
        self._end_nodes = internal["branch"][:, :2].real.astype(int).T

    def solve(self, drawn_kw: np.ndarray) -> Flows | None:
        injected = -np.bincount(self._node_of_bus, drawn_kw[self._buses], self._nodal.shape[0]) / self._base_kw
        if self._is_dc:
            return self._dc_flows(injected)
        voltage = self._sweep(injected)
        if voltage is None and self._run_pandapower(drawn_kw):
            voltage = self._net._ppc["internal"]["V"]
        return None if voltage is None else self._ac_flows(voltage)

    def _dc_flows(self, injected: np.ndarray) -> Flows:
        angle = np.zeros(len(injected))
        if self._factors:
            angle[self._free] = self._factors.solve(injected[self._free])
        flows = Flows.filled(self._grid, 0.0)
        flows.from_kw[self._lines] = self._base_kw * (self._ends[0] @ angle)
        flows.to_kw[:] = -flows.from_kw
        flows.voltage_pu[self._buses] = 1.0
        return flows

    def _sweep(self, injected: np.ndarray) -> np.ndarray | None:
        """The Z-bus fixed-point iteration. Near voltage collapse it gives up, and Newton's method decides."""
        voltage = self._no_load_state.copy()
        if not self._factors:
            return voltage
        free = unloaded = voltage[self._free]
        for _ in range(_MAX_SWEEPS):
            free, before = unloaded + self._factors.solve(np.conj(injected[self._free] / free)), free
            if np.abs(free - before).max() < _VOLTAGE_TOLERANCE_PU:
                voltage[self._free] = free
                return voltage
        return None

    def _ac_flows(self, voltage: np.ndarray) -> Flows:
        flows = Flows.filled(self._grid, 0.0)
        for end_kw, admittance, nodes in zip(flows[:2], self._ends, self._end_nodes, strict=True):
            end_kw[self._lines] = self._base_kw * (voltage[nodes] * np.conj(admittance @ voltage)).real
        flows.voltage_pu[self._buses] = np.abs(voltage[self._node_of_bus])
        supplied_kvar = self._base_kw * (voltage * np.conj(self._nodal @ voltage)).imag
        flows.supplied_kvar[self._buses] = supplied_kvar[self._node_of_bus]
        return flows

    def _run_pandapower(self, drawn_kw: np.ndarray) -> bool:
        import pandapower

        self._net.load["p_mw"] = drawn_kw / 1e3
        with _quiet():
            try:
                if self._is_dc:
                    pandapower.rundcpp(self._net)
                else:
                    pandapower.runpp(self._net, numba=False, tolerance_mva=1e-10, max_iteration=30)
            except pandapower.LoadflowNotConverged:
                return False
        return True


@contextmanager
def _quiet() -> Iterator[None]:
    """pandapower advertises numba, which only slows small grids down, and a divergence warns many times."""
    logger = logging.getLogger("pandapower.auxiliary")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.disabled = was_disabled


def _build_net(grid: Grid) -> Any:
    import pandapower

    lines = grid.lines.values()
    index = {name: position for position, name in enumerate(grid.buses)}
    # A base power near the lines' own makes pandapower's tolerance mean the same at every size.
    base_mva = np.median([grid.susceptance_kw_per_radian(line) for line in lines]) / 1e4
    net = pandapower.create_empty_network(sn_mva=base_mva, add_stdtypes=False)
    buses = pandapower.create_buses(net, len(index), [bus.voltage_kv for bus in grid.buses.values()])
    pandapower.create_loads(net, buses, p_mw=0.0)
    pandapower.create_lines_from_parameters(
        net,
        [index[line.from_bus] for line in lines],
        [index[line.to_bus] for line in lines],
        length_km=1.0,
        r_ohm_per_km=[line.r_ohm for line in lines],
        x_ohm_per_km=[line.x_ohm for line in lines],
        c_nf_per_km=0.0,
        max_i_ka=1.0,  # unused: loading is measured against limit_kw
    )
    return net
