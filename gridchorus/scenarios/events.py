"""Things that happen to the plant during a run."""

from datetime import datetime, timedelta
from typing import Annotated, Any, Literal

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from gridchorus.scenarios.clock import Clock
from gridchorus.scenarios.fields import (
    Name,
    PositiveDuration,
    Section,
    format_duration,
    parse_duration,
    parse_moment,
)


def _parse_start(value: Any) -> timedelta | datetime:
    for parse in (parse_duration, parse_moment):
        try:
            return parse(value)
        except ValueError:
            continue
    raise ValueError("is not a start. Write the time since time.start, like 2d, or a date like 2024-06-01T12:00.")


def _format_start(start: timedelta | datetime) -> str:
    return format_duration(start) if isinstance(start, timedelta) else start.isoformat()


Start = Annotated[
    timedelta | datetime,
    PlainValidator(_parse_start),
    PlainSerializer(_format_start),
    WithJsonSchema({"type": "string", "format": "duration-or-date-time"}),
]


class LineOutage(Section):
    """A line or transformer is out of service in every step that the outage touches. Controllers get no notice."""

    type: Literal["line_outage"]
    line: Name
    """Its name, or its index in the grid's source."""
    start: Start
    """The time since `time.start`, or a date and time."""
    duration: PositiveDuration | None = None
    """How long it lasts; by default to the end."""

    def offset(self, clock: Clock) -> timedelta:
        return self.start if isinstance(self.start, timedelta) else clock.to_utc(self.start) - clock.start_utc

    def steps(self, clock: Clock) -> range:
        offset = self.offset(clock)
        stop = clock.steps if self.duration is None else clock.steps_covering(offset + self.duration)
        return range(max(offset // clock.step, 0), min(stop, clock.steps))
