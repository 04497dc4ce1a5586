"""Finds the columns that give the time, and the rows that have one."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridchorus.scenarios.errors import InputError
from gridchorus.scenarios.timeseries.dates import CLOCK, STAMP, Stamps, read_stamps
from gridchorus.scenarios.timeseries.remarks import Remarks
from gridchorus.scenarios.timeseries.tables import Table, plain, words

_PARTS = {
    "year": r"year|yr|yyyy|jahr|année|annee|año|ano|anno|jaar",
    "month": r"month|mo|mon|monat|mois|mes|mês|mese|maand",
    "day": r"day|dy|tag|jour|día|dia|giorno|dag",
    "hour": r"hours?|hr|hh|he|hour(ending|beginning|ofday)|stunde|heure|hora|ora|uur|time",
    "minute": r"minutes?|min|minuto|minuut",
    "second": r"seconds?|sec|sekunde",
}
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME_NAME = re.compile(r"time|date|datum|zeit|epoch|unix|^ts?$", re.I)
_END_NAME = re.compile(
    r"(interval|period|hour|time|date)?(end|ends|ending|eind|stop|slut)(time|date|zeit|datum|tijd)?|to|until|bis|ende|fin|fim|tot|he"
)
_CLERICAL_WORDS = {"created", "updated", "modified", "published", "issued", "issue", "exported", "retrieved"}
_CLERICAL_WORDS |= {"publish", "publication", "update", "creation"}
_CLOCK_CELL = re.compile(rf"(?=\d\d?(?:[:h]|\s*[ap]))(?:{CLOCK})(?![\d]).*", re.I)
_ASIDE = re.compile(r"#|(sub|grand )?totals?\b|summe?\b|sum\b|gesamt|average|mean\b", re.I)


@dataclass(frozen=True, eq=False)
class DatedRows:
    """A table's rows of data with their stamps, and the other rows: units, comments, totals and footers."""

    rows: np.ndarray
    stamps: Stamps
    names: list[str]
    above: list[list[str]]
    below: list[list[str]]
    remarks: Remarks
    has_other_times: bool = False
    """Whether the time was picked from among several columns, of which one is not in UTC."""


def names_an_end(name: str) -> bool:
    return any(map(_END_NAME.fullmatch, words(name))) and not words(name) & {"from", "start", "von", "begin"}


def find_dated_rows(table: Table, time_columns: tuple[str, ...], date_order: str) -> DatedRows:
    among = [table.find(name) for name in time_columns] or list(range(len(table.names)))
    columns, texts = _time_texts(table, among, chosen=bool(time_columns))
    matches = {text: STAMP.fullmatch(text) for text in dict.fromkeys(texts)}
    dated = np.array([matches[text] is not None for text in texts], bool)
    rows = np.flatnonzero(dated)
    if not rows.size:
        raise _no_time(table)
    others = {row: table.row(row) for row in np.flatnonzero(~dated).tolist()}
    for row, cells in others.items():
        if not _is_aside(cells, texts[row], table.names, within_data=rows[0] < row < rows[-1]):
            raise InputError(f"{table.place(row)}: '{texts[row]}' is not a time. Correct the row, or remove it.")
    _check_width(table, rows)
    names = [table.names[column] for column in columns]
    remarks = Remarks([f"Time is read from {', '.join(map(repr, names))}."])
    if others:
        remarks.notes.append(f"Rows without a time are left out: {len(others)}, from line {table.lines[min(others)]}.")
    found = [match for text in texts if (match := matches[text])]
    stamps = read_stamps(found, date_order, lambda index: table.place(rows[index]), remarks)
    above = [cells for row, cells in others.items() if row < rows[0]]
    first_row = zip(table.names, table.row(rows[0]), strict=True)
    has_other_times = not time_columns and any(
        STAMP.fullmatch(cell) and name not in names and not words(name) & {"utc", "gmt", *_CLERICAL_WORDS}
        for name, cell in first_row
    )
    return DatedRows(rows, stamps, names, above, list(others.values())[len(above) :], remarks, has_other_times)


def _no_time(table: Table) -> InputError:
    return InputError(
        f"{table.label} has no column of dates and times that is understood. "
        "Name it in `time_column`, or write the times like 2024-06-01T00:00."
    )


def _is_aside(cells: list[str], time_text: str, header: list[str], within_data: bool) -> bool:
    """Whether a row without a time can be left out without losing a reading."""
    filled = [cell for cell in cells if cell]
    if not filled or cells == header or _ASIDE.match(filled[0]):
        return True
    if within_data:
        return len(filled) == 1 and filled[0][0].isalpha()
    return len(filled) == 1 or not re.match(r"\d+\W\d", time_text)


def _check_width(table: Table, rows: np.ndarray) -> None:
    """Unquoted decimal commas push cells past the header's end."""
    named = max(place for place, name in enumerate(table.names) if name) + 1
    if table.separator and named < len(table.names):
        spilt = np.strings.isdigit(np.strings.replace(table.text(named, rows), ".", ""))
        if spilt.any():
            raise InputError(
                f"{table.place(rows[spilt.argmax()])} has more cells than the header has names. "
                "Name every column; with decimal commas, separate the cells by semicolons or quote the numbers."
            )


def _time_texts(table: Table, among: list[int], chosen: bool) -> tuple[list[int], list[str]]:
    """The columns used, and each row's time as one text."""
    sample = np.unique(np.linspace(0, len(table.lines) - 1, 41).astype(int)) if len(table.lines) else np.arange(0)
    samples = {column: [cell for cell in table.text(column, sample).tolist() if cell] for column in among}

    def holding(pattern: re.Pattern[str]) -> list[int]:
        found = [column for column, cells in samples.items() if _fits(pattern, cells)]
        return sorted(found, key=lambda column: _rank(table.names[column], samples[column]))

    parts = {
        part: column
        for part, pattern in _PARTS.items()
        for column in reversed(among)
        if re.fullmatch(pattern, plain(re.split(r"[(\[]", table.names[column])[0]))
    }
    dates, clocks = holding(STAMP), holding(_CLOCK_CELL)
    timed = [column for column in dates if len({match["clock"] for match in _stamps_in(samples[column])}) > 1]
    clock_columns = clocks[:1] or [parts[part] for part in ("hour", "minute", "second") if part in parts]
    clock_columns = [column for column in clock_columns if column not in dates]
    if not clocks and "hour" not in parts:
        clock_columns = []
    if timed or (dates and not clock_columns and not {"month", "day"} <= parts.keys()):
        column = (timed or dates)[0]
        _check_one_table(table, timed or dates, samples)
        return [column], table.text(column).tolist()
    if dates and clock_columns:
        date_columns = dates[:1]
        days = _days_of(table.text(dates[0]).tolist())
    elif {"month", "day"} <= parts.keys():
        date_columns = [parts[part] for part in ("year", "month", "day") if part in parts]
        days = _days_from_parts([_whole(table, column) for column in date_columns])
    else:
        return _counted_times(table, [each for each in among if chosen or _TIME_NAME.search(table.names[each])])
    times = _times_of_day([_whole(table, column) for column in clock_columns]) or ["00:00"] * len(days)
    for column in among:
        if samples[column] and {cell.upper() for cell in samples[column]} <= {"AM", "PM"}:
            times = [f"{time} {half}".strip() for time, half in zip(times, table.text(column).tolist(), strict=True)]
    texts = [f"{day} {time}" if time else f"{day} ?" for day, time in zip(days, times, strict=True)]
    return date_columns + clock_columns, texts


def _check_one_table(table: Table, ranked: list[int], samples: dict[int, list[str]]) -> None:
    """Tables that stand side by side each have their own times."""
    best = ranked[0]
    for rival in ranked[1:]:
        as_good = _rank(table.names[rival], samples[rival]) == _rank(table.names[best], samples[best])
        if as_good and abs(rival - best) > 1 and samples[rival] != samples[best]:
            raise InputError(
                f"{table.label} has different times in '{table.names[best]}' and '{table.names[rival]}'. "
                "Name the one that belongs to the values in `time_column`."
            )


def _stamps_in(cells: list[str]) -> list[re.Match[str]]:
    return [match for cell in cells if (match := STAMP.fullmatch(cell))]


def _fits(pattern: re.Pattern[str], cells: list[str]) -> bool:
    """Words are left aside, as they may be units or a footer."""
    fitting = sum(pattern.fullmatch(cell) is not None for cell in cells)
    return fitting > sum(cell[0].isdigit() for cell in cells) / 2


def _rank(name: str, cells: list[str]) -> tuple[bool, ...]:
    """Best is an interval's start that leaves no doubt about its zone."""
    zoned = any(match["zone"] for match in _stamps_in(cells)) or bool(words(name) & {"utc", "gmt"})
    return bool(words(name) & _CLERICAL_WORDS), names_an_end(name), len(set(cells)) == 1, not zoned


def _whole(table: Table, column: int) -> list[str]:
    return [cell.removesuffix(".0") if ":" not in cell else cell for cell in table.text(column).tolist()]


def _days_of(cells: list[str]) -> list[str]:
    """Spreadsheets give a date a time of 00:00, and often write it in a day's first row only."""
    days = {cell: match["date"] if (match := STAMP.fullmatch(cell)) else cell or None for cell in set(cells)}
    return pd.Series([days[cell] for cell in cells], dtype="string").ffill().fillna("").tolist()


def _days_from_parts(columns: list[list[str]]) -> list[str]:
    names = dict(enumerate(_MONTH_NAMES, 1))
    days = []
    for *year, month, day in zip(*columns, strict=True):
        name = names.get(int(month), month) if month.isdecimal() else month  # a name leaves no doubt about the order
        days.append(" ".join([day, name, *year]).strip())
    return days


def _times_of_day(columns: list[list[str]]) -> list[str]:
    if len(columns) == 1 and any(len(cell) > 2 and cell.isdecimal() for cell in columns[0]):
        return [cell.zfill(4) if cell.isdecimal() else cell for cell in columns[0]]  # 15, 30, 45, 100
    return [
        ":".join(field.zfill(2) for field in (*fields, "0")[:3]) if fields[0].isdecimal() else fields[0]
        for fields in zip(*columns, strict=True)
    ]


def _counted_times(table: Table, among: list[int]) -> tuple[list[int], list[str]]:
    """Unix time in seconds or finer, or a spreadsheet's days: their ranges for recent decades do not overlap."""
    for column in among:
        cells = table.text(column).tolist()
        counts = pd.to_numeric(pd.Series(cells).str.replace(",", "."), errors="coerce")
        scales = [(unit, 6e8 * 1000**power, 4e9 * 1000**power) for power, unit in enumerate(("s", "ms", "us", "ns"))]
        for unit, low, high in [*scales, ("D", 30000, 70000)]:
            if counts.notna().any() and counts.dropna().between(low, high).all():
                if unit == "D":
                    times = pd.to_datetime(counts, unit=unit, origin="1899-12-30").dt.round("s")
                else:
                    times = pd.to_datetime(counts, unit=unit, utc=True)
                return [column], times.astype(str).where(times.notna(), cells).tolist()
    raise _no_time(table)
