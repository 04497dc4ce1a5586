"""What the aggregator remembers from step to step: the users' baselines, and the reductions that it has assigned."""

from collections.abc import Callable
from datetime import timedelta

import numpy as np

from gridchorus.controllers.base import Observation
from gridchorus.controllers.demand_response.incentives import Allowance
from gridchorus.controllers.setting import Setting


class Ledger:
    """For one decision. Arrays have a row for each user and a column for each step."""

    def __init__(self, setting: Setting, observation: Observation) -> None:
        self._scenario, self._observation = setting.scenario, observation
        self._steps = range(observation.step, observation.step + observation.steps)
        self._day_steps = self._scenario.time.steps_covering(timedelta(hours=25))
        self._baselines: dict[tuple[str, int], float] = self._kept(setting, "baselines", observation.step)
        self._assigned: dict[tuple[str, int], float] = self._kept(
            setting, "assigned", observation.step - self._day_steps
        )

    @staticmethod
    def _kept(setting: Setting, name: str, first_step: int) -> dict[tuple[str, int], float]:
        setting.memory[name] = {key: kw for key, kw in setting.memory.get(name, {}).items() if key[1] >= first_step}
        return setting.memory[name]

    def announced(self) -> np.ndarray:
        """By step: whether it is part of a request that begins within the notice, or before the next plan could."""
        scenario, terms = self._scenario, self._observation.duties.get("demand_reduction")
        notice = scenario.controller.demand_response.notice
        reach = scenario.horizon_steps // 2 if notice is None else scenario.time.steps_covering(notice)
        announced = terms["request_kw"] > 0 if terms else np.zeros(len(self._steps), dtype=bool)
        for lead in range(reach + scenario.replan_steps, len(announced)):
            announced[lead] &= announced[lead - 1]
        return announced

    def baselines_kw(self, asked: np.ndarray, own_kw: Callable[[str], np.ndarray]) -> np.ndarray:
        """What each user's own plan drew when it was first asked, before it began to prepare for the request."""
        for row, name in enumerate(self._scenario.microgrids):
            for lead in np.flatnonzero(asked[row]).tolist():
                if (name, self._steps[lead]) not in self._baselines:
                    self._baselines[name, self._steps[lead]] = float(own_kw(name)[lead])
        return self._table(self._baselines, self._steps)

    def assigned_kw(self) -> np.ndarray:
        return self._table(self._assigned, self._steps)

    def note(self, reduction_kw: np.ndarray) -> None:
        for name, row in zip(self._scenario.microgrids, reduction_kw.tolist(), strict=True):
            for step, kw in zip(self._steps, row, strict=True):
                if kw or (name, step) in self._assigned:
                    self._assigned[name, step] = kw

    def allowance(self) -> Allowance:
        clock, past = self._scenario.time, range(self._steps.start - self._day_steps, self._steps.start)
        days = clock.times(past.start, self._steps.stop).tz_convert(clock.timezone).dayofyear.to_numpy()
        before, ahead = days[: len(past)], days[len(past) :]
        used_kwh = clock.step_hours * self._table(self._assigned, past) @ (before == ahead[0])
        daily_kwh = [
            each.demand_response.max_reduction_kwh_per_day or 0.0 for each in self._scenario.microgrids.values()
        ]
        left_kwh = np.array(daily_kwh)[:, None] - np.outer(used_kwh, ahead == ahead[0])
        return Allowance(np.diff(ahead, prepend=ahead[0]) == 0, np.maximum(left_kwh, 0.0))

    def _table(self, entries: dict[tuple[str, int], float], steps: range) -> np.ndarray:
        return np.array([[entries.get((name, step), 0.0) for step in steps] for name in self._scenario.microgrids])
