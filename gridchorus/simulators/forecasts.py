"""What a load, PV or wind plant tells the controller about its future."""

import hashlib
import json

import numpy as np

from gridchorus.scenarios.errors import KeyPath
from gridchorus.scenarios.grid import GridGenerator, GridLoad
from gridchorus.scenarios.sampling import Profile
from gridchorus.scenarios.schema import Scenario
from gridchorus.scenarios.units import Load, Renewable

ERROR_CORRELATION_HOURS = 4.0


class Forecaster:
    def __init__(
        self, scenario: Scenario, key: KeyPath, spec: Load | Renewable | GridLoad | GridGenerator, profile: Profile
    ) -> None:
        self._settings = scenario.forecast
        self._horizon_steps = scenario.horizon_steps
        self._profile = profile
        self._zeros_are_known = isinstance(spec, GridGenerator) or (isinstance(spec, Renewable) and spec.type == "pv")
        self._floor_kw = -np.inf if profile.values.min() < 0 else 0.0
        self._ceiling_kw = spec.rated_kw if isinstance(spec, Renewable) else np.inf
        peak_kw = spec.rated_kw if isinstance(spec, Renewable) else abs(profile.ahead(0, scenario.time.steps)).max()
        self._sigma_kw = self._settings.sigma * peak_kw
        self._correlation = np.exp(-scenario.time.step_hours / ERROR_CORRELATION_HOURS)
        # Keyed by name, so that no other unit and no controller changes this unit's errors.
        name_hash = hashlib.sha256(json.dumps(key).encode()).digest()
        self._stream = (scenario.seed, int.from_bytes(name_hash[:8]))

    def issue(self, step: int) -> np.ndarray:
        if self._settings.type == "persistence":
            return np.full(self._horizon_steps, self._profile.at(step - 1))
        truth_kw = self._profile.ahead(step, self._horizon_steps)
        if self._settings.type == "perfect":
            return truth_kw.copy()  # a view would carry the whole future with it
        errors_kw = self._sigma_kw * self._errors(step, len(truth_kw))
        forecast_kw = np.clip(truth_kw + errors_kw, self._floor_kw, self._ceiling_kw)
        return np.where(truth_kw != 0, forecast_kw, 0.0) if self._zeros_are_known else forecast_kw

    def _errors(self, step: int, count: int) -> np.ndarray:
        """A first-order autoregression over the lead time, with variance one."""
        errors = np.random.default_rng((*self._stream, step)).standard_normal(count)
        for lead in range(1, count):
            errors[lead] = self._correlation * errors[lead - 1] + np.sqrt(1 - self._correlation**2) * errors[lead]
        return errors
