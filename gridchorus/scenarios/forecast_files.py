"""Reads the user's own forecasts, and finds what was known at each step's start."""

from collections.abc import Callable
from functools import reduce
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from gridchorus.scenarios.clock import Clock
from gridchorus.scenarios.errors import InputError
from gridchorus.scenarios.forecast import Forecast
from gridchorus.scenarios.measures import measures_in, measures_of, parse_measure
from gridchorus.scenarios.series import FileSeries
from gridchorus.scenarios.timeseries.conversion import convert, quantity_of_key
from gridchorus.scenarios.timeseries.files import DataFile
from gridchorus.scenarios.timeseries.intervals import Intervals, span_text, utc_text
from gridchorus.scenarios.timeseries.numbers import read_numbers
from gridchorus.scenarios.timeseries.reader import Column
from gridchorus.scenarios.timeseries.remarks import Remarks
from gridchorus.scenarios.timeseries.tables import Table
from gridchorus.scenarios.timeseries.time_columns import find_dated_rows
from gridchorus.scenarios.timeseries.zones import offset_ns, offset_of, stated_zone

ISSUE_COLUMN, LEAD_COLUMN = "issue_time", "lead_hours"
_LONGEST_LEAD_HOURS = 1e5

Issues = list[tuple[int, Intervals]]
"""Each issue's time and values, oldest first."""


def read_issues(
    settings: Forecast, key: str, clock: Clock, open_file: Callable[[Path, str | None], DataFile], remarks: Remarks
) -> Issues:
    """In the unit of the series' `key`."""
    table = open_file(Path(str(settings.file)), settings.encoding).table_with(str(settings.column), settings.sheet)
    column, decimal = table.find(str(settings.column)), settings.decimal or "auto"
    issued = _times_ns(table, settings.issue_column or ISSUE_COLUMN, settings, clock, remarks)
    wanted = (table.rows_where(name, value) for name, value in (settings.where or {}).items())
    rows = reduce(np.intersect1d, wanted, issued.index.to_numpy())
    values, cell_unit = read_numbers(table, column, rows, decimal, remarks)
    rows, values = rows[~np.isnan(values)], values[~np.isnan(values)]
    name = table.names[column]
    title = f"the column '{name}' of {table.label}"
    if not rows.size:
        raise InputError(f"{title} has no values. Check `column` and `where`.")
    issued_ns = issued[rows].to_numpy()
    starts_ns = _starts_ns(table, rows, issued_ns, settings, clock, remarks)
    order = np.lexsort((starts_ns, issued_ns))
    rows, issued_ns, starts_ns, values = rows[order], issued_ns[order], starts_ns[order], values[order]
    same_issue, spacings_ns = np.diff(issued_ns) == 0, np.diff(starts_ns)
    for index in np.flatnonzero(same_issue & (spacings_ns == 0))[:1]:
        raise InputError(
            f"{table.place(rows[index])} and line {table.lines[rows[index + 1]]} have the same issue and lead. "
            "Remove one, or pick one series with `where`."
        )
    length_ns = spacings_ns[same_issue].min() if same_issue.any() else offset_ns(clock.step)
    if settings.unit and parse_measure(settings.unit) is None:
        raise InputError(f"'{settings.unit}' is not a known unit. Write it like W, MW, kWh or EUR/MWh.")
    stated = list(dict.fromkeys(measures_in(name) + measures_of([cell_unit])))
    as_written = Intervals(starts_ns, starts_ns + length_ns, values)
    intervals, scale = convert(
        Column(name, title, as_written, stated, measures_of([name]), ZoneInfo("UTC"), False, False, remarks),
        FileSeries(
            cumulative=False, **settings.model_dump(include={"file", "column", "unit", "scale"}, exclude_none=True)
        ),
        quantity_of_key(key),
    )
    intervals = intervals.holding(intervals.values * scale)
    parts = np.split(np.arange(len(rows)), np.flatnonzero(~same_issue) + 1)
    return [(int(issued_ns[part[0]]), intervals.pick(part)) for part in parts]


def _starts_ns(
    table: Table, rows: np.ndarray, issued_ns: np.ndarray, settings: Forecast, clock: Clock, remarks: Remarks
) -> np.ndarray:
    if settings.time_column:
        starts = _times_ns(table, settings.time_column, settings, clock, remarks)
        for row in np.setdiff1d(rows, starts.index)[:1]:
            raise InputError(f"{table.place(row)} has no time in '{settings.time_column}'. Add it.")
        return starts[rows].to_numpy()
    column = table.find(settings.lead_column or LEAD_COLUMN)
    hours, _ = read_numbers(table, column, rows, settings.decimal or "auto", remarks)
    for row in rows[~((hours >= 0) & (hours < _LONGEST_LEAD_HOURS))][:1]:
        raise InputError(f"{table.place(row)}: '{table.row(row)[column]}' is not a lead. Give it in hours, from 0.")
    return issued_ns + np.round(hours * 3600).astype(np.int64) * 10**9


def _times_ns(table: Table, name: str, settings: Forecast, clock: Clock, remarks: Remarks) -> pd.Series:
    """In UTC, by row. Stamps repeat here, so their order cannot settle a clock change as it does in a series."""
    dated = find_dated_rows(table, (name,), settings.date_order or "auto")
    remarks.include(dated.remarks)
    if dated.stamps.typical:
        raise InputError(f"the times in '{name}' of {table.label} have no year. Add it.")
    zone = settings.timezone or stated_zone(dated.names, [*table.preamble, *dated.above, *dated.below])
    if isinstance(zone, str) and not settings.timezone:
        raise InputError(f"{table.label} gives its times in '{zone}'. Name that zone in `timezone`.")
    zones = dated.stamps.zones
    if table.zone_column is not None:
        zones = np.where(zones == "", table.text(table.zone_column, dated.rows).tolist(), zones)
    times_ns = dated.stamps.wall_ns.copy()
    for text in np.unique(zones).tolist():
        these = zones == text
        if text and (offset := offset_of(text)) is not None:
            times_ns[these] -= offset_ns(offset)
            continue
        if text and not settings.timezone:
            raise InputError(f"{table.label}: '{text}' is not an offset from UTC. Name the zone in `timezone`.")
        wall = pd.DatetimeIndex(times_ns[these].astype("datetime64[ns]"))
        local = wall.tz_localize(zone or clock.timezone, "NaT", "NaT")
        for row in dated.rows[these][local.isna()][:1]:
            raise InputError(f"{table.place(row)}: a clock change skips or repeats this time. Add its offset.")
        times_ns[these] = local.asi8
    return pd.Series(times_ns, dated.rows)


def known_at_each_step(issues: Issues, clock: Clock, leads: int, first_lead: int) -> np.ndarray:
    """By step and lead, the value of the newest issue so far that covers it; NaN only past the run or unneeded."""
    edges_ns = clock.times(0, clock.steps + leads).as_unit("ns").asi8
    newest = np.full(len(edges_ns) - 1, np.nan)
    known = np.empty((clock.steps, leads))
    waiting = issues[::-1]
    for step in range(clock.steps):
        while waiting and waiting[-1][0] <= edges_ns[step]:
            issued_ns, intervals = waiting.pop()
            for gap in intervals.gaps():
                if gap[1] > edges_ns[step] and gap[0] < edges_ns[-1]:
                    raise InputError(
                        f"the issue of {utc_text(issued_ns)} has no values from {span_text(gap)}. Add them."
                    )
            stop = min(int(np.searchsorted(edges_ns, intervals.span[1])), len(newest))
            if stop > step:
                means = intervals.means(edges_ns[step : stop + 1])
                newest[step:stop] = np.where(np.isnan(means), newest[step:stop], means)
        known[step] = newest[step : step + leads]
        for lead in np.flatnonzero(np.isnan(known[step, first_lead : clock.steps - step]))[:1] + first_lead:
            raise InputError(
                f"no issue made by {utc_text(edges_ns[step])} covers the step from {utc_text(edges_ns[step + lead])}. "
                + ("Add leads, or shorten controller.horizon." if lead else "Add one, or set `current_step_known`.")
            )
    needed = known[:, first_lead:]
    needed[np.logical_or.accumulate(np.isnan(needed), axis=1)] = np.nan  # a horizon ends at its first blank
    return known
