"""The operator's side: what the grid can carry, and what lines and the upstream grid cost."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridchorus.controllers.base import caps_after
from gridchorus.controllers.formulations.base import NEGLIGIBLE, Reader
from gridchorus.controllers.formulations.model import Model
from gridchorus.controllers.topology import Topology
from gridchorus.messages import Caps, Customers, Prices


class NetworkFormulation:
    """Feasible when no microgrid exchanges anything, whatever the grid's own loads and generators do."""

    def __init__(self, model: Model, topology: Topology, import_kw: Any, size_kw: float) -> None:
        """`import_kw` has a row for each of the topology's microgrids."""
        self._model, self._topology, self._size_kw = model, topology, size_kw
        self._buy, self._sell = model.series(), model.series()
        self._own: _OwnPower | None = None
        self._allowed_kw: cp.Parameter | None = None
        drawn_kw = topology.microgrid_buses @ import_kw
        if topology.own_buses.size:
            self._own = _OwnPower(model, topology, size_kw)
            drawn_kw += self._own.drawn_kw
        if topology.fed_islands:
            drawn_kw -= topology.upstream_buses @ cp.vstack([self._upstream_kw(each) for each in topology.fed_islands])
        if not topology.models_lines:
            model.require(topology.island_buses @ drawn_kw == 0)
            return

        flow_kw = model.variable(np.minimum(topology.limit_kw, size_kw), state=True)
        # Angles are counted from those of the unloaded grid.
        flow_per_angle = topology.flow_per_angle
        angle_size = size_kw / np.median(np.abs(topology.susceptance_kw_per_radian))
        caused_kw = 0.0
        if flow_per_angle.shape[1]:
            caused_kw = flow_per_angle @ model.variable(np.full(flow_per_angle.shape[1], angle_size), state=True)
        model.require(
            flow_kw == caused_kw + self._every_step(topology.circulating_kw),
            topology.balances @ (topology.incidence.T @ flow_kw + drawn_kw) == 0,
        )
        self._keep_limits(flow_kw)
        model.pay_rate(sparse.diags_array(topology.cost_per_kw2h) @ model.square(flow_kw))

    def _every_step(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values[:, None], self._model.horizon.steps, axis=1)

    def _keep_limits(self, flow_kw: Any) -> None:
        model, topology = self._model, self._topology
        may_be_overloaded = self._own is not None or topology.circulating_kw.any()
        limited = np.isfinite(topology.limit_kw)
        self._limited = np.flatnonzero(limited & topology.influenced if may_be_overloaded else limited)
        if not self._limited.size:
            return
        flow_kw, limit_kw = flow_kw[self._limited], self._every_step(topology.limit_kw[self._limited])
        if may_be_overloaded:
            # No line gets worse than the grid alone makes it, and each island pays for its worst overload.
            self._allowed_kw = cp.Parameter(limit_kw.shape)
            model.require(flow_kw <= self._allowed_kw, flow_kw >= -self._allowed_kw)
            islands, island_of_line = np.unique(topology.island_of_line[self._limited], return_inverse=True)
            overload_kw = model.variable(np.full(len(islands), limit_kw.min().clip(max=self._size_kw)), 0)
            model.pay_rate(topology.overload_cost_per_kwh * overload_kw)
            limit_kw = limit_kw + overload_kw[island_of_line]
        model.require(flow_kw <= limit_kw, flow_kw >= -limit_kw)

    def _upstream_kw(self, island: int) -> Any:
        model, topology = self._model, self._topology
        lowest_kw, highest_kw = (kw if np.isfinite(kw) else None for kw in topology.upstream_ranges_kw[island])
        net_kw = model.variable(self._size_kw, lowest_kw, highest_kw, state=True)
        bought_kw = model.variable(self._size_kw, 0)
        model.require(bought_kw >= net_kw)
        bill = cp.multiply(self._sell, net_kw) + cp.multiply(self._buy - self._sell, bought_kw)
        model.pay_rate(bill - topology.operator_price_per_kwh * net_kw)
        return net_kw

    def parameters(self, prices: Prices | None, customers: Customers | None) -> dict[cp.Parameter, Any]:
        values = {} if prices is None else {self._buy: prices.buy_per_kwh, self._sell: prices.sell_per_kwh}
        if self._own is None and self._allowed_kw is None:
            return values
        powers_kw = self._topology.own_powers_kw(customers, self._model.horizon.steps)
        if self._own:
            values |= self._own.parameters(*powers_kw)
        if self._allowed_kw is not None:
            unaided_kw = np.abs(self._topology.unaided_flow_kw(*powers_kw))
            values[self._allowed_kw] = np.maximum(unaided_kw, self._topology.limit_kw[:, None])[self._limited]
        return {parameter: np.ravel(value, order="F") for parameter, value in values.items()}

    def caps(self, read: Reader, customers: Customers | None, lead: int) -> Caps | None:
        if self._own is None or customers is None:
            return None
        unserved_kw, curtailed_kw = self._own.held_back_kw(read, lead)
        return caps_after(customers, lead, unserved_kw, curtailed_kw, NEGLIGIBLE * self._own.size_kw)


class _OwnPower:
    """What the grid's own loads, generators and shunts draw. They are held back only where upstream may fall short."""

    def __init__(self, model: Model, topology: Topology, size_kw: float) -> None:
        buses, steps = topology.own_buses, model.horizon.steps
        self._buses, self._bus_count = buses, topology.island_buses.shape[1]
        self.size_kw = size_kw / len(buses)
        placing = sparse.eye_array(self._bus_count, format="csc")
        self._net_kw = cp.Parameter((len(buses), steps))
        self.drawn_kw = placing[:, buses] @ self._net_kw
        self._cuts: dict[int, tuple[np.ndarray, cp.Parameter, Any]] = {}
        lowest_kw, highest_kw = topology.upstream_ranges_kw.T
        # Curtailing is free, but comes after using or storing the power.
        for sign, bound_kw, cost_per_kwh in ((-1, highest_kw, topology.unserved_cost_per_kwh), (+1, lowest_kw, 0.0)):
            at_risk = buses[(topology.island_buses.T @ np.isfinite(bound_kw))[buses] > 0]
            if at_risk.size:
                wanted_kw = cp.Parameter((len(at_risk), steps))
                cut_kw = model.variable(np.full(len(at_risk), self.size_kw), 0, wanted_kw)
                model.pay_rate(cost_per_kwh * cut_kw)
                # As late as possible; and a microgrid that can serve its own load does so first.
                model.break_ties(cut_kw, *((0, -cost_per_kwh / model.price_per_kwh) if cost_per_kwh else (2, 1)))
                self.drawn_kw += sign * placing[:, at_risk] @ cut_kw
                self._cuts[sign] = (at_risk, wanted_kw, cut_kw)
        # The operator is paid only for the upstream energy that it passes on to microgrids.
        model.pay_rate(topology.operator_price_per_kwh * self.drawn_kw)

    def parameters(self, demand_kw: np.ndarray, generation_kw: np.ndarray) -> dict[cp.Parameter, Any]:
        values = {self._net_kw: (demand_kw - generation_kw)[self._buses]}
        for sign, (buses, wanted_kw, _) in self._cuts.items():
            values[wanted_kw] = (demand_kw if sign < 0 else generation_kw)[buses]
        return values

    def held_back_kw(self, read: Reader, lead: int) -> tuple[np.ndarray, np.ndarray]:
        """Unserved and curtailed power by bus, `lead` steps ahead."""
        by_sign = {sign: np.zeros(self._bus_count) for sign in (-1, +1)}
        for sign, (buses, _, cut_kw) in self._cuts.items():
            by_sign[sign][buses] = read(cut_kw)[:, lead]
        return by_sign[-1], by_sign[+1]
