"""The aggregator's side of the reserve after phase 1: who counts, and what is still needed."""

from collections.abc import Callable

import numpy as np

from gridchorus.controllers.base import RESERVES, Key, Observation
from gridchorus.controllers.setting import Setting
from gridchorus.controllers.topology import Topology
from gridchorus.scenarios.conditions import Layout
from gridchorus.scenarios.reserve import Reserve


class ReservePool:
    """As an agent in phase 3(b), it holds La Bella et al.'s (42e) and (42f), and answers in closed form."""

    def __init__(
        self,
        spec: Reserve,
        setting: Setting,
        observation: Observation,
        topology_for: Callable[[Layout], Topology],
        agreed_kw: dict[Key, np.ndarray],
    ) -> None:
        terms, self._hours = observation.duties["reserve"], setting.horizon.weighted_hours[: observation.steps]
        topologies = [topology_for(layout) for layout in observation.layouts]
        self._placed, self._fed = (
            topologies[0].placed,
            np.transpose([each.fed_buses * each.matters for each in topologies]),
        )
        names = [name for name in setting.scenario.microgrids if name not in observation.silent]
        self.keys = [Key(name, direction) for name in names for direction in RESERVES]
        self._counts = self._is_fed(self.keys).reshape(-1, 2, observation.steps)
        self._price_per_kwh = np.array([terms[f"{each}_price_per_kwh"] for each in RESERVES])
        self._shortfall_per_kwh = spec.shortfall_cost_per_kwh or topologies[0].dearest_shedding_per_kwh / 2
        self._needed_kw = np.array([terms[f"{each}_kw"] for each in RESERVES])
        if observation.customers and spec.count_renewables:
            self._needed_kw[1] -= (self._fed * observation.customers.generation_kw).sum(axis=0)
        for name in sorted(observation.silent):
            self._needed_kw -= self._is_fed([Key(name)]) * [agreed_kw[Key(name, each)] for each in RESERVES]

    def spare_kw(self, terminals: list[Key], reserve_kw: np.ndarray) -> np.ndarray:
        """For (29) and (30): what these terminals hold beyond the minimum, up and down."""
        return ((self._is_fed(terminals) * reserve_kw).sum(axis=1) - self._needed_kw).clip(min=0)

    def set_penalty(self, penalty: np.ndarray) -> None:
        self._kw_per_price = self._counts * self._hours / penalty.reshape(self._counts.shape)

    def respond(self, target_kw: np.ndarray) -> np.ndarray:
        """The price that meets the minimum, but at least the market's, and at most that of a shortfall."""
        target_kw = self._counts * target_kw.reshape(self._counts.shape)
        missing_kw, kw_per_price = self._needed_kw - target_kw.sum(axis=0), self._kw_per_price.sum(axis=0)
        price = np.divide(missing_kw, kw_per_price, out=np.zeros_like(missing_kw), where=kw_per_price > 0)
        price = np.clip(price, self._price_per_kwh, self._price_per_kwh + self._shortfall_per_kwh)
        return (target_kw + price * self._kw_per_price).reshape(len(self.keys), -1)

    def _is_fed(self, keys: list[Key]) -> np.ndarray:
        return self._placed(keys).T @ self._fed
