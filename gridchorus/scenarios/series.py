"""A series as a scenario writes it: a number, a daily pattern or a file's column."""

import math
import re
from typing import Annotated, Any

from pydantic import AfterValidator, Discriminator, Field, Tag

from gridchorus.scenarios.fields import Name, Number, Section, TimeZone

SECONDS_PER_DAY = 86400


class FileSeries(Section):
    """A column of a CSV file whose time stamps mark each interval's start."""

    file: Name
    """The path, relative to the scenario file."""
    column: Name
    """The column's name in the header."""
    scale: Number = 1.0
    """A factor on every value."""
    timezone: TimeZone | None = None
    """The zone of stamps without an offset; by default `time.timezone`."""
    where: dict[str, str] = Field(default_factory=dict)
    """Keeps only the rows with these values in these columns."""


def second_of_day(clock_time: str) -> int:
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", clock_time)
    if match is None:
        raise ValueError(
            f"has the key '{clock_time}', which is not a time of day from 00:00 to 23:59. "
            "Write a daily pattern like {'07:00': 0.3, '22:00': 0.1}, or name a file like "
            "{file: data.csv, column: load}."
        )
    return int(match[1]) * 3600 + int(match[2]) * 60


def _check_times(pattern: dict[str, float]) -> dict[str, float]:
    if len({second_of_day(clock_time) for clock_time in pattern}) < len(pattern):
        raise ValueError("gives one time of day twice. Remove one of them.")
    return pattern


def _check_length(pattern: list[float]) -> list[float]:
    if math.fmod(SECONDS_PER_DAY, len(pattern)):
        raise ValueError(f"has {len(pattern)} values, which do not divide a day evenly. Give 24, 48 or 96.")
    return pattern


def _form(value: Any) -> str:
    if isinstance(value, dict):
        return "<file>" if value.keys() & FileSeries.model_fields.keys() else "<times>"
    if isinstance(value, FileSeries):
        return "<file>"
    return "<list>" if isinstance(value, list | tuple) else "<number>"


Series = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[list[Number], Field(min_length=1), AfterValidator(_check_length), Tag("<list>")]
    | Annotated[dict[str, Number], Field(min_length=1), AfterValidator(_check_times), Tag("<times>")]
    | Annotated[FileSeries, Tag("<file>")],
    Discriminator(_form),
]
