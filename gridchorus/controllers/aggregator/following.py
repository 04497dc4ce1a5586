"""Phase 3(b): La Bella et al.'s (42). Microgrids schedule their units anew, and negotiate only the reserve."""

from collections.abc import Mapping
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from gridchorus.controllers.agents import ProblemAgent
from gridchorus.controllers.aggregator.dispatch import Dispatch
from gridchorus.controllers.aggregator.offers import terminals
from gridchorus.controllers.aggregator.pool import ReservePool
from gridchorus.controllers.base import LINK, RESERVES, Key, Observation, Orders
from gridchorus.controllers.formulations.microgrid import MicrogridFormulation
from gridchorus.controllers.formulations.model import Model
from gridchorus.controllers.negotiation import Negotiation, Outcome, Terms
from gridchorus.controllers.setting import Setting
from gridchorus.controllers.solvers.program import Found, Infeasible
from gridchorus.controllers.tracking import approach, repair


class Target(NamedTuple):
    """For one terminal, by step."""

    import_kw: np.ndarray
    miss_per_kwh: np.ndarray


class Followed(NamedTuple):
    orders: dict[str, list[Orders]]
    outcome: Outcome | None
    """None if there was no reserve to negotiate."""
    time_limited: bool


class Follower(ProblemAgent):
    """A microgrid that pays for each kW by which it misses its target, so it always has a plan."""

    def __init__(self, name: str, setting: Setting) -> None:
        scenario, scale = setting.scenario, setting.scales.of(Key(name))
        self.name, self._terminals = name, terminals(scenario, name)
        self._transfer_per_kwh = scenario.microgrids[name].exchange.price_per_kwh
        model, count = Model(setting.horizon, scale), len(self._terminals)
        self._formulation = formulation = MicrogridFormulation(model, name, scenario, setting.scales)
        self._target_kw, self._miss_per_kwh, self._price_per_kwh = (
            model.series(count),
            model.series(count),
            model.series(),
        )
        above_kw = cp.vstack([formulation.shared[key] for key in self._terminals]) - self._target_kw
        miss_kw = model.variable(np.full(count, scale.power_kw), 0)
        model.require(miss_kw >= above_kw, miss_kw >= -above_kw)
        model.pay_rate(cp.multiply(self._miss_per_kwh, miss_kw))
        # The square spreads what a battery must make up for over many steps.
        model.pay_rate(scale.price_per_kwh / scale.power_kw * model.square(miss_kw))
        model.pay_rate(cp.multiply(self._price_per_kwh, formulation.import_kw))
        keys = [key for key in formulation.shared if key.product in RESERVES] or [Key(name)]
        super().__init__(model, setting, [formulation.shared[key] for key in keys], keys)

    def aim(self, observation: Observation, dispatch: Dispatch, targets: Mapping[Key, Target]) -> None:
        self._reports = observation.reports[self.name]
        target_kw, miss_per_kwh = np.stack([targets[key] for key in self._terminals], axis=1)
        values = {
            self._target_kw: target_kw,
            self._miss_per_kwh: miss_per_kwh,
            self._price_per_kwh: dispatch.price_per_kwh[Key(self.name)] - self._transfer_per_kwh,
        }
        data = self.problem.data(self._formulation.parameters(self._reports) | values)
        if links := {key: each for key, each in self._formulation.shared.items() if key.kind == LINK}:
            data = self.problem.holding(
                data, list(links.values()), np.array([dispatch.agreed_kw[key] for key in links])
            )
        self.pose(data)

    def alone(self) -> Found:
        self.solver.load(self.data)
        return self.problem.make_physical(self.solver, self.data, self.solver.minimise())

    def repaired(self, tolerance_kw: np.ndarray) -> Found:
        """With whole decisions, and the reserve of its last proposal as far as these allow."""
        try:
            return repair(self, self.shared_kw(self.solution), tolerance_kw)
        except Infeasible:
            return approach(self)

    def orders(self, solution: np.ndarray) -> list[Orders]:
        formulation, read = self._formulation, self.problem.reader(solution)
        shared_kw = np.array([read(each) for each in formulation.shared.values()])
        return [
            Orders(formulation.agreement(kw), formulation.setpoints(read, self._reports, lead))
            for lead, kw in enumerate(shared_kw.T)
        ]


class Following:
    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._followers = [Follower(name, setting) for name in setting.scenario.microgrids]

    def follow(
        self,
        observation: Observation,
        dispatch: Dispatch,
        targets: Mapping[Key, Target],
        pool: ReservePool | None,
        start: Terms | None,
    ) -> Followed:
        followers = [each for each in self._followers if each.name not in observation.silent]
        for follower in followers:
            follower.aim(observation, dispatch, targets)
        outcome = None
        if pool and followers:
            settings, scales = self._setting.scenario.controller, self._setting.scales
            negotiation = Negotiation({key: scales.of(key) for key in pool.keys}, self._setting.horizon, settings)
            start = start or Terms(
                np.array([dispatch.agreed_kw[key] for key in pool.keys]),
                -np.array([dispatch.price_per_kwh[key] for key in pool.keys]),
            )
            outcome = negotiation.run(followers, [pool], start, settings.max_rounds)
            found = [each.repaired(negotiation.tolerance_kw[negotiation.rows(each)]) for each in followers]
        else:
            found = [each.alone() for each in followers]
        orders = {follower.name: follower.orders(each.x) for follower, each in zip(followers, found, strict=True)}
        return Followed(orders, outcome, any(each.time_limited for each in found))
