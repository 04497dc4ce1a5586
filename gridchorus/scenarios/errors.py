"""How bad input is reported."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

KeyPath = tuple[str | int, ...]


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the likely remedy."""


class InputWarning(UserWarning):
    """The input can be used, but part of it has no effect or was adjusted."""


@dataclass(frozen=True)
class Problem:
    """One thing wrong with one key of a scenario."""

    path: KeyPath
    message: str
    fatal: bool = True


class KeyMistake(ValueError):
    """Raised by a section's validator to blame one of the section's keys."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def dotted(path: KeyPath) -> str:
    return ".".join(str(part) for part in path)


def suggest(wrong: object, choices: Iterable[object], most: int = 12) -> str:
    """A remedy for a name that is not among the choices."""
    names = [str(choice) for choice in choices]
    if not names:
        return "There are none."
    by_lower_case = {name.lower(): name for name in names}
    close = get_close_matches(str(wrong).lower(), by_lower_case, n=1)
    listed = f"Choose from: {', '.join(names[:most])}{', ...' if len(names) > most else ''}."
    return f"Did you mean '{by_lower_case[close[0]]}'? {listed}" if close else listed
