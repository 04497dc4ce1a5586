"""Reads one column of a CSV file as evenly spaced intervals."""

import csv
import io
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from gridchorus.scenarios.clock import UTC_FORMAT
from gridchorus.scenarios.documents import read_text
from gridchorus.scenarios.errors import InputError, suggest
from gridchorus.scenarios.fields import format_duration
from gridchorus.scenarios.series import FileSeries


@dataclass(frozen=True)
class Intervals:
    """Values that each hold for `step` from their stamp. Blank cells are NaN."""

    starts: pd.DatetimeIndex
    step: pd.Timedelta
    values: np.ndarray


class SeriesFiles:
    """Reads each file once, however many series it feeds."""

    def __init__(self, folder: Path, default_timezone: str) -> None:
        self._folder = folder
        self._default_timezone = default_timezone
        self._tables: dict[str, pd.DataFrame] = {}
        self._starts: dict[tuple[object, ...], pd.DatetimeIndex] = {}

    def read(self, series: FileSeries, lone_row_step: pd.Timedelta) -> Intervals:
        if series.file not in self._tables:
            self._tables[series.file] = _read_table(self._folder / Path(series.file).expanduser())
        table = self._tables[series.file]
        for column, wanted in series.where.items():
            cells = _column(table, column, series.file)
            if not (cells == wanted).any():
                raise InputError(
                    f"no row of {series.file} has {column} = '{wanted}'. {suggest(wanted, cells.unique())}"
                )
            table = table[cells == wanted]
        values = _parse_numbers(_column(table, series.column, series.file), series.file)
        timezone = series.timezone or self._default_timezone
        key = (series.file, timezone, *series.where.items())
        if key not in self._starts:
            stamps = _column(table, "time", series.file) if "time" in table else table.iloc[:, 0]
            self._starts[key] = _parse_stamps(stamps, timezone, series.file)
        starts = self._starts[key]
        return Intervals(starts, starts[1] - starts[0] if len(starts) > 1 else lone_row_step, values)


def _read_table(path: Path) -> pd.DataFrame:
    """Cells as text, indexed by their line in the file."""
    reader = csv.reader(io.StringIO(read_text(path), newline=""))
    try:
        rows = {line: [cell.strip() for cell in row] for line, row in enumerate(reader, 1) if "".join(row).strip()}
    except csv.Error as error:
        raise InputError(f"{path.name}:{reader.line_num}: {error}. Save the file as CSV.") from None
    if len(rows) < 2:
        raise InputError(f"{path.name} has no data. It needs a header and a row for each interval.")
    header = rows.pop(min(rows))
    for line, row in rows.items():
        if len(row) != len(header):
            raise InputError(
                f"{path.name}:{line} has {len(row)} cells, but the header has {len(header)}. "
                "Put the header first, separate cells by commas and use decimal points."
            )
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype=object)


def _column(table: pd.DataFrame, name: str, file: str) -> pd.Series:
    count = list(table.columns).count(name)
    if count == 0:
        raise InputError(f"{file} has no column '{name}'. {suggest(name, table.columns)}")
    if count > 1:
        raise InputError(f"{file} has {count} columns named '{name}'. Rename all but one.")
    return table[name]


def _parse_numbers(cells: pd.Series, file: str) -> np.ndarray:
    values = np.empty(len(cells))
    for row, (line, cell) in enumerate(cells.items()):
        try:
            values[row] = float(cell or "nan")
        except ValueError:
            raise InputError(f"{file}:{line}: '{cell}' is not a number. Use a decimal point and no unit.") from None
    return np.where(np.isfinite(values), values, np.nan)


def _parse_stamps(cells: pd.Series, timezone: str, file: str) -> pd.DatetimeIndex:
    stamps = []
    for line, cell in cells.items():
        try:
            stamps.append(datetime.fromisoformat(cell))
        except ValueError:
            raise InputError(f"{file}:{line}: '{cell}' is not an ISO 8601 time like 2024-06-01T00:00.") from None
    with_offset = {stamp.tzinfo is not None for stamp in stamps}
    if len(with_offset) > 1:
        raise InputError(f"{file} has time stamps with and without an offset. Give all of them one.")
    try:
        if with_offset == {True}:
            starts = pd.to_datetime(stamps, utc=True)
        else:
            starts = pd.DatetimeIndex(stamps).tz_localize(timezone, ambiguous="infer").tz_convert("UTC")
    except Exception as error:  # pandas raises its time zone library's own types
        raise InputError(
            f"the time stamps of {file} do not fit the clock of {timezone} ({error}). Set the series' timezone."
        ) from None
    _check_even(starts, cells.index, file)
    return starts


def _check_even(starts: pd.DatetimeIndex, lines: pd.Index, file: str) -> None:
    steps = starts[1:] - starts[:-1]
    if steps.empty:
        return
    backwards = steps <= pd.Timedelta(0)
    if backwards.any():
        row = int(backwards.argmax()) + 1
        raise InputError(
            f"{file}:{lines[row]}: {starts[row]:{UTC_FORMAT}} is not later than the row before. "
            "Sort the rows by time, or pick one series with `where`."
        )
    uneven = steps != steps.min()
    if uneven.any():
        row = int(uneven.argmax()) + 1
        raise InputError(
            f"{file}:{lines[row]}: {format_duration(steps[row - 1])} pass before {starts[row]:{UTC_FORMAT}}, "
            f"but {format_duration(steps.min())} between other rows. Add the missing rows."
        )
