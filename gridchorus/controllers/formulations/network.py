"""The operator's side: what the grid can carry, and what lines and the upstream grid cost."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridchorus.controllers.formulations.model import Model
from gridchorus.controllers.topology import Topology
from gridchorus.messages import Prices


class NetworkFormulation:
    def __init__(self, model: Model, topology: Topology, import_kw: Any, size_kw: float) -> None:
        """`import_kw` has a row for each of the topology's microgrids."""
        self._buy, self._sell = model.series(), model.series()
        drawn_kw = topology.microgrid_buses @ import_kw
        if topology.upstream:
            drawn_kw -= topology.upstream_bus @ self._upstream_kw(model, topology, size_kw)
        if not topology.models_lines:
            model.require(topology.island_buses @ drawn_kw == 0)
            return

        limited = np.flatnonzero(np.isfinite(topology.limit_kw))
        flow_kw = model.variable(np.minimum(topology.limit_kw, size_kw), state=True)
        # An island's first bus is its reference, at angle zero.
        flow_per_angle = topology.flow_per_angle
        angle_size = size_kw / np.median(topology.susceptance_kw_per_radian)
        angle = model.variable(np.full(flow_per_angle.shape[1], angle_size), state=True)
        model.require(flow_kw == flow_per_angle @ angle, topology.incidence.T @ flow_kw + drawn_kw == 0)
        if limited.size:
            limit_kw = np.repeat(topology.limit_kw[limited, None], model.horizon.steps, axis=1)
            model.require(flow_kw[limited] <= limit_kw, flow_kw[limited] >= -limit_kw)
        model.pay_rate(sparse.diags_array(topology.cost_per_kw2h) @ model.square(flow_kw))

    def _upstream_kw(self, model: Model, topology: Topology, size_kw: float) -> Any:
        assert topology.upstream
        export_limit_kw = topology.upstream.export_limit_kw
        lowest_kw = None if export_limit_kw is None else -export_limit_kw
        net_kw = model.variable(size_kw, lowest_kw, topology.upstream.import_limit_kw, state=True)
        bought_kw = model.variable(size_kw, 0)
        model.require(bought_kw >= net_kw)
        bill = cp.multiply(self._sell, net_kw) + cp.multiply(self._buy - self._sell, bought_kw)
        model.pay_rate(bill - topology.operator_price_per_kwh * net_kw)
        return cp.reshape(net_kw, (1, model.horizon.steps), order="F")

    def parameters(self, prices: Prices | None) -> dict[cp.Parameter, Any]:
        return {} if prices is None else {self._buy: prices.buy_per_kwh, self._sell: prices.sell_per_kwh}
