"""Brings every series onto the simulation's steps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from gridchorus.scenarios.clock import UTC_FORMAT, Clock
from gridchorus.scenarios.errors import InputError, KeyPath, Problem
from gridchorus.scenarios.schema import BUY_PATH, SELL_PATH, Scenario, series_path
from gridchorus.scenarios.series import SECONDS_PER_DAY, FileSeries, Series, second_of_day
from gridchorus.scenarios.series_files import Intervals, SeriesFiles
from gridchorus.scenarios.units import Load, Renewable

HISTORY = timedelta(days=1)


@dataclass(frozen=True)
class Profile:
    """Mean values per step: the whole run, and as much before and after it as exists and may be needed."""

    values: np.ndarray
    first_step: int

    def at(self, step: int) -> float:
        """The value in `step`, or the earliest one where the data begin later."""
        return float(self.values[max(step - self.first_step, 0)])

    def ahead(self, step: int, count: int) -> np.ndarray:
        """Up to `count` values from `step` on; fewer where the data end."""
        return self.values[step - self.first_step : step - self.first_step + count]


def sample_profiles(scenario: Scenario, folder: Path) -> tuple[dict[KeyPath, Profile], list[Problem]]:
    clock = scenario.time
    files = SeriesFiles(folder, clock.timezone)
    wanted = range(-clock.steps_covering(HISTORY), clock.steps + scenario.horizon_steps - 1)
    profiles, problems = {}, []
    for path, series in scenario.series():
        try:
            profiles[path] = _sample(series, clock, wanted, files)
        except InputError as error:
            problems.append(Problem(path, f"cannot be used: {error}"))
    problems += _check_powers(scenario, profiles)
    problems += _check_prices(clock, profiles)
    return profiles, problems


def _sample(series: Series, clock: Clock, wanted: range, files: SeriesFiles) -> Profile:
    edges = clock.times(wanted.start, wanted.stop + 1)
    if isinstance(series, FileSeries):
        intervals = files.read(series, pd.Timedelta(clock.step))
        means = series.scale * _means(intervals, edges)
        return _unbroken_around_run(means, wanted.start, clock, intervals, series.file)
    if isinstance(series, list | dict):
        return Profile(_means(_repeat_daily(series, clock, edges), edges), wanted.start)
    return Profile(np.full(len(wanted), series), wanted.start)


def _repeat_daily(pattern: list[float] | dict[str, float], clock: Clock, edges: pd.DatetimeIndex) -> Intervals:
    if isinstance(pattern, list):
        changes = {index * SECONDS_PER_DAY // len(pattern): value for index, value in enumerate(pattern)}
    else:
        changes = dict(sorted((second_of_day(clock_time), value) for clock_time, value in pattern.items()))
    # Every zone's offset is a multiple of 15 minutes, so the pattern is constant over pieces this long.
    piece = pd.Timedelta(seconds=int(np.gcd.reduce([900, *changes])))
    starts = pd.date_range(edges[0].floor(piece), edges[-1], freq=piece)
    local = starts.tz_convert(clock.timezone)
    seconds = local.hour * 3600 + local.minute * 60 + local.second
    # Index -1, before the day's first change, is yesterday's last value.
    latest = np.searchsorted(list(changes), seconds, side="right") - 1
    return Intervals(starts, piece, np.array(list(changes.values()))[latest])


def _means(intervals: Intervals, edges: pd.DatetimeIndex) -> np.ndarray:
    """The mean between each pair of edges, which conserves energy; NaN where any part is unknown."""
    position = np.asarray((edges - intervals.starts[0]) / intervals.step)
    whole = np.arange(np.ceil(position[0]), position[-1])
    cuts = np.union1d(position, whole[(whole >= 0) & (whole <= len(intervals.values))])
    padded = np.concatenate([[np.nan], intervals.values, [np.nan]])
    pieces = padded[np.clip(np.floor(cuts[:-1]), -1, len(intervals.values)).astype(int) + 1]
    owner = np.searchsorted(position, cuts[:-1], side="right") - 1
    return np.bincount(owner, pieces * (np.diff(cuts) / np.diff(position)[owner]))


def _unbroken_around_run(means: np.ndarray, first_step: int, clock: Clock, intervals: Intervals, file: str) -> Profile:
    unknown = np.flatnonzero(np.isnan(means)) + first_step
    during_run = unknown[(unknown >= 0) & (unknown < clock.steps)]
    if during_run.size:
        begin, end = intervals.starts[0], intervals.starts[-1] + intervals.step
        run_end = clock.start_utc + clock.duration
        if begin > clock.start_utc or end < run_end:
            raise InputError(
                f"{file} is too short: it covers {begin:{UTC_FORMAT}} to {end:{UTC_FORMAT}}, but the run needs "
                f"{clock.start_utc:{UTC_FORMAT}} to {run_end:{UTC_FORMAT}}. "
                "Change time.start or time.duration, or extend the file."
            )
        raise InputError(f"{file} has no value for {_when(clock, during_run[0])}. Fill in the blank cell.")
    start = int(unknown[unknown < 0].max(initial=first_step - 1)) + 1
    stop = int(unknown[unknown > 0].min(initial=first_step + len(means)))
    return Profile(means[start - first_step : stop - first_step], start)


def _when(clock: Clock, step: int) -> str:
    return f"{clock.start_utc + int(step) * clock.step:{UTC_FORMAT}}"


def _check_powers(scenario: Scenario, profiles: dict[KeyPath, Profile]) -> Iterator[Problem]:
    for unit_id, unit in scenario.units():
        if not isinstance(unit, Load | Renewable) or (path := series_path(unit_id, unit)) not in profiles:
            continue
        profile = profiles[path]
        lowest, highest = int(profile.values.argmin()), int(profile.values.argmax())
        if profile.values[lowest] < 0:
            when = _when(scenario.time, lowest + profile.first_step)
            yield Problem(
                path,
                f"is {profile.values[lowest]:g} kW at {when}, but must not be negative. "
                "Correct the value, or use `scale: -1` if the file has the opposite sign.",
            )
        if isinstance(unit, Renewable) and profile.values[highest] > unit.rated_kw:
            profiles[path] = replace(profile, values=np.minimum(profile.values, unit.rated_kw))
            if profile.values[highest] > unit.rated_kw * (1 + 1e-9):
                when = _when(scenario.time, highest + profile.first_step)
                excess = f"reaches {profile.values[highest]:g} kW at {when}"
                yield Problem(path, f"{excess} and is cut to rated_kw ({unit.rated_kw:g}).", fatal=False)


def _check_prices(clock: Clock, profiles: dict[KeyPath, Profile]) -> Iterator[Problem]:
    if BUY_PATH not in profiles or SELL_PATH not in profiles:
        return
    count = min(len(profiles[path].values) + profiles[path].first_step for path in (BUY_PATH, SELL_PATH))
    buy, sell = (profiles[path].ahead(0, count) for path in (BUY_PATH, SELL_PATH))
    dearer = np.flatnonzero(sell > buy + 1e-12)
    if dearer.size:
        step = dearer[0]
        yield Problem(
            SELL_PATH,
            f"is {sell[step]:g} at {_when(clock, step)}, above buy_per_kwh ({buy[step]:g}), "
            "which would pay for buying and selling at once. Keep it at or below the buying price.",
        )
