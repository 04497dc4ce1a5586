"""Which interval each row stands for."""

from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from gridchorus.scenarios.errors import InputError
from gridchorus.scenarios.fields import format_duration
from gridchorus.scenarios.timeseries.dates import DAY_NS, SECOND_NS
from gridchorus.scenarios.timeseries.periods import midnight_offsets_ns
from gridchorus.scenarios.timeseries.remarks import Remarks
from gridchorus.scenarios.timeseries.tables import Table, words
from gridchorus.scenarios.timeseries.time_columns import DatedRows
from gridchorus.scenarios.timeseries.time_names import names_a_start, names_an_end, speaks_of_end_labels
from gridchorus.scenarios.timeseries.zones import (
    LocalTimes,
    looks_like_spring_change,
    offset_ns,
    offset_of,
    says_no_summer_time,
    standard_time,
    stated_zone,
)

_SETTLED_ROWS = 12  # this many equal spacings in a row are a step, not a run of gaps
_STANDARD_YEAR = 2025


@dataclass(frozen=True, eq=False)
class Timeline:
    """Intervals in order. Row `rows[i]` of the table belongs to interval `slots[i]`, or to none if that is -1."""

    rows: np.ndarray
    slots: np.ndarray
    stamps_ns: np.ndarray
    starts_ns: np.ndarray
    ends_ns: np.ndarray
    zone: tzinfo
    irregular: bool
    remarks: Remarks


@dataclass(frozen=True)
class TimeKeys:
    """What the user says about a file's times, and what holds where neither the user nor the file does."""

    timezone: str | None
    labels: str
    default_timezone: str
    lone_row_ns: int


def duration_text(duration_ns: float) -> str:
    return format_duration(timedelta(microseconds=float(duration_ns) / 1000))


def build_timeline(table: Table, dated: DatedRows, picked: np.ndarray, keys: TimeKeys) -> Timeline:
    """`picked` are places in `dated.rows`."""
    remarks = Remarks()
    rows, wall_ns = dated.rows[picked], dated.stamps.wall_ns[picked]
    offsets_ns = _written_offsets_ns(table, rows, dated.stamps.zones[picked], keys)
    bare = np.isnan(offsets_ns)
    zone, zone_is_known = _zone(table, dated, wall_ns[bare], keys, remarks)
    if bare.any() and not bare.all() and not zone_is_known:
        raise InputError(
            f"{table.place(rows[bare.argmax()])}: this stamp has no offset, but others do. Set the series' `timezone`."
        )
    if dated.periods and keys.labels != "start":
        at_end, periods = True, dated.periods.pick(picked)
        remarks.notes.append(
            f"Each day's periods are numbered, and the first is its first {duration_text(periods.step_ns)}."
        )
        counted_ns = midnight_offsets_ns(periods, wall_ns, zone, lambda index: table.place(rows[index]))
        offsets_ns = np.where(np.isnan(counted_ns), offsets_ns, counted_ns)
        bare = np.isnan(offsets_ns)
    elif dated.periods and (not dated.periods.are_hours or dated.periods.numbers.max() > 24):
        raise InputError(f"{table.label} numbers the periods of each day. Remove `labels` and `cumulative`.")
    else:
        wall_ns, at_end = _labelled(table, dated, wall_ns, keys.labels, remarks)
    utc_ns = wall_ns - np.nan_to_num(offsets_ns).astype(np.int64)
    real = np.ones(len(rows), bool)
    if bare.any():
        # An interval that ends at a clock change is labelled by the new clock or by the old one.
        leads_ns = [0, _usual_spacing_ns(np.unique(wall_ns), 0)] if at_end else [0]
        options = {lead_ns: LocalTimes(wall_ns[bare] - lead_ns, zone) for lead_ns in leads_ns}
        lead_ns = min(options, key=lambda each: options[each].misfits)
        local = options[lead_ns]
        utc_ns[bare] = local.utc_ns(zone_is_known, lambda index: table.place(rows[bare][index])) + lead_ns
        real[bare] = ~local.skipped
    if not real.any():
        raise InputError(f"the clock of {zone} skips every stamp of {table.label}. Set the series' `timezone`.")
    slots = np.full(len(rows), -1)
    stamps_ns, slots[real] = np.unique(utc_ns[real], return_inverse=True)
    if at_end:
        lengths_ns, irregular = _lengths_ns(-stamps_ns[::-1], keys.lone_row_ns, table.label, remarks)
        starts_ns, ends_ns = stamps_ns - lengths_ns[::-1], stamps_ns
    else:
        lengths_ns, irregular = _lengths_ns(stamps_ns, keys.lone_row_ns, table.label, remarks)
        starts_ns, ends_ns = stamps_ns, stamps_ns + lengths_ns
    return Timeline(rows, slots, stamps_ns, starts_ns, ends_ns, zone, irregular, remarks)


def _labelled(
    table: Table, dated: DatedRows, wall_ns: np.ndarray, labels: str, remarks: Remarks
) -> tuple[np.ndarray, bool]:
    """The stamps as edges of their intervals, and whether these are the ends."""
    closing = _midnights_that_close_their_day(wall_ns)
    if closing.any():
        remarks.notes.append("Each date's last row is at 00:00, which is read as 24:00.")
        return wall_ns + DAY_NS * closing, labels != "start"
    step_ns = _usual_spacing_ns(np.unique(wall_ns), 0)
    for short_ns in (SECOND_NS, 60 * SECOND_NS):
        if labels != "start" and step_ns >= 300 * SECOND_NS and not ((wall_ns + short_ns) % step_ns).any():
            if labels == "auto" and not any(map(names_an_end, dated.names)):
                remarks.warnings.append(
                    f"the stamps of {table.label} fall just short of each step, so they are read as each interval's "
                    "end. Set `labels` to end or start to settle it."
                )
            return wall_ns + short_ns, True
    return wall_ns, _labels_are_ends(table, dated, wall_ns, labels, remarks)


def _midnights_that_close_their_day(wall_ns: np.ndarray) -> np.ndarray:
    """Rows like the third of 23:30, 23:45, 00:00, all under one date, in either order of the file."""
    closing = np.zeros(len(wall_ns), bool)
    for order in (slice(None), slice(None, None, -1)):
        moves_ns = np.diff(wall_ns[order])
        step_ns = moves_ns[:-1]
        within_day = (step_ns > 0) & (3 * step_ns <= DAY_NS)
        closing[order][2:] |= (wall_ns[order][2:] % DAY_NS == 0) & within_day & (moves_ns[1:] == step_ns - DAY_NS)
    # Where a day also opens with 00:00, this is the next series of a long file starting over.
    return closing & ~np.isin(wall_ns, wall_ns[~closing])


def _written_offsets_ns(table: Table, rows: np.ndarray, zones: np.ndarray, keys: TimeKeys) -> np.ndarray:
    offsets_ns = np.full(len(rows), np.nan)
    if table.zone_column is not None:
        beside = np.array(table.text(table.zone_column, rows).tolist())
        if len(set(beside) - {""}) > 1:  # one zone for all rows is the file's zone, which may have summer time
            zones = np.where(zones == "", beside, zones)
    for text in filter(None, np.unique(zones).tolist()):
        if (offset := offset_of(text)) is not None:
            offsets_ns[zones == text] = offset_ns(offset)
        elif keys.timezone is None:
            place = table.place(rows[(zones == text).argmax()])
            raise InputError(f"{place}: '{text}' does not name one time zone. Set the series' `timezone`.")
    return offsets_ns


def _zone(table: Table, dated: DatedRows, bare_ns: np.ndarray, keys: TimeKeys, remarks: Remarks) -> tuple[tzinfo, bool]:
    """The zone of stamps without an offset, and whether the user or the file has named it."""
    units_row = [cells[table.names.index(name)] for cells in dated.above for name in dated.names]
    around = [*table.preamble, *dated.above, *dated.below]
    if table.zone_column is not None:
        around += [["timezone", text] for text in table.text(table.zone_column, dated.rows[:1]).tolist()]
    if dated.stamps.range_zones:
        around.append(["timezone", dated.stamps.range_zones])
    stated = stated_zone([*dated.names, *units_row], around)
    given = ZoneInfo(keys.timezone) if keys.timezone else None
    if isinstance(stated, str):
        if bare_ns.size and not given:
            raise InputError(f"{table.label} gives its times in '{stated}'. Name that zone in the series' `timezone`.")
        stated = None
    zone: tzinfo = given or stated or ZoneInfo(keys.default_timezone)
    if not bare_ns.size:
        remarks.notes.append("The stamps carry their offsets.")
        return zone, True
    if given and stated and any(words(name) & {"utc", "gmt"} for name in dated.names) and dated.has_other_times:
        remarks.notes.append("`timezone` is taken to be that of the file's other column of times.")
        zone, given = stated, None
    if given and stated:
        days = pd.to_datetime(np.unique(bare_ns // DAY_NS) * DAY_NS + DAY_NS // 2).to_pydatetime()
        if any(given.utcoffset(day) != stated.utcoffset(day) for day in days):
            remarks.warnings.append(f"{table.label} gives its times in {stated}, but `timezone` makes them {given}.")
    source = "as given" if given else "as the file says" if stated else "as the file names no zone; set `timezone`"
    if not given and says_no_summer_time([*dated.names, *(cell for row in around for cell in row)]):
        zone = standard_time(zone, pd.Timestamp(bare_ns[0]).year)
        source = f"the file says that it has no summer time; {source}"
    if dated.stamps.typical:
        zone = standard_time(zone, _STANDARD_YEAR)
        source = f"a typical year has no summer time; {source}"
    remarks.notes.append(f"The stamps are read in {zone} ({source}).")
    # Files say EST or UTC+1 and mean the local clock.
    is_sure = given or (stated and not (isinstance(stated, timezone) and stated.utcoffset(None)))
    missing = None if is_sure else looks_like_spring_change(bare_ns, dated.periods is not None)
    if missing is not None and not LocalTimes(np.array([missing.value]), zone).skipped[0]:
        raise InputError(
            f"{table.label} lacks the hour from {missing}, as if its clock went forward then, "
            f"which that of {zone} does not. Set the series' `timezone`."
        )
    return zone, bool(given or stated)


def _labels_are_ends(table: Table, dated: DatedRows, wall_ns: np.ndarray, labels: str, remarks: Remarks) -> bool:
    if labels != "auto":
        return labels == "end"
    if dated.stamps.has_24_00 and dated.stamps.has_00_00:
        raise InputError(f"{table.label} has stamps of both 00:00 and 24:00. Set `labels` to start or end.")
    if dated.stamps.has_24_00 or any(map(names_an_end, dated.names)):
        remarks.notes.append("The stamps mark each interval's end.")
        return True
    if any(map(names_a_start, dated.names)):
        return False
    if speaks_of_end_labels([*table.preamble, *dated.above, *dated.below]):
        remarks.warnings.append(
            f"{table.label} speaks of intervals' ends, so its stamps are read as such. "
            "Set `labels` to end or start to settle it."
        )
        return True
    times_ns = np.unique(wall_ns)
    step_ns = _usual_spacing_ns(times_ns, DAY_NS)
    if step_ns < DAY_NS / 2 and times_ns[0] % DAY_NS == step_ns:
        begins = f"{table.label} begins {duration_text(step_ns)} after midnight"
        if times_ns[-1] % DAY_NS == 0:
            remarks.warnings.append(
                f"{begins} and ends at midnight, so its stamps are read as each interval's end. "
                "Set `labels` to end or start to settle it."
            )
            return True
        remarks.warnings.append(
            f"{begins}, as files do that label each interval's end; its stamps are read as starts. "
            "Set `labels` to start or end to settle it."
        )
    return False


def _usual_spacing_ns(times_ns: np.ndarray, default_ns: int) -> int:
    spacings_ns = np.sort(np.diff(times_ns))
    if not spacings_ns.size:
        return default_ns
    if not (spacings_ns % spacings_ns[0]).any() and (spacings_ns == spacings_ns[0]).mean() >= 0.2:
        return int(spacings_ns[0])
    return int(spacings_ns[(len(spacings_ns) - 1) // 2])


def _lengths_ns(times_ns: np.ndarray, lone_row_ns: int, label: str, remarks: Remarks) -> tuple[np.ndarray, bool]:
    """Each row lasts until the next, unless rows are missing between them. Also whether there is no step at all."""
    usual_ns = _usual_spacing_ns(times_ns, lone_row_ns)
    spacings_ns = np.diff(times_ns)
    if (spacings_ns == usual_ns).all():
        remarks.notes.append(f"The step is {duration_text(usual_ns)}.")
        return np.full(len(times_ns), usual_ns), False
    spacings = pd.Series(spacings_ns)
    settled = spacings.groupby((spacings != spacings.shift()).cumsum()).transform("size") >= _SETTLED_ROWS
    steps_ns = spacings.where(settled).ffill().bfill().fillna(usual_ns).to_numpy(np.int64)
    multiples = spacings_ns / steps_ns
    if ((abs(multiples - multiples.round()) > 0.1) | (multiples < 0.5)).mean() > 0.2:
        remarks.notes.append("The stamps are irregular: each value holds until the next.")
        return np.append(spacings_ns, usual_ns), True
    listed = " and ".join(map(duration_text, pd.unique(steps_ns)))
    if steps_ns.min() != steps_ns.max() or (multiples < 0.5).any():
        remarks.warnings.append(f"{label} does not keep to one step ({listed}); each value holds until the next.")
    remarks.notes.append(f"The step is {listed}.")
    return np.append(np.where(multiples < 1.5, spacings_ns, steps_ns), steps_ns[-1]), False
