"""The state that a run carries from step to step, as plain JSON, so that reading it runs no code.

An object with state lists the attributes that hold it in `STATE`.
"""

from typing import Any, TypeVar

import numpy as np

CHECKPOINT_STEPS = 24

_Kind = TypeVar("_Kind", bound=type)
_SAVABLE: dict[str, Any] = {}


def savable(kind: _Kind) -> _Kind:
    """Lets a NamedTuple be part of a state."""
    _SAVABLE[kind.__name__] = kind
    return kind


def capture(thing: Any) -> dict[str, Any]:
    return {name: _encode(getattr(thing, name)) for name in getattr(thing, "STATE", ())}


def restore(thing: Any, state: dict[str, Any]) -> None:
    for name in getattr(thing, "STATE", ()):
        if isinstance(state[name], dict) and "object" in state[name]:
            restore(getattr(thing, name), state[name]["object"])
        else:
            setattr(thing, name, decode(state[name]))


def _encode(value: Any) -> Any:
    if hasattr(value, "STATE"):
        return {"object": capture(value)}
    if isinstance(value, np.ndarray):
        return {"array": value.tolist(), "dtype": value.dtype.name, "shape": value.shape}
    if isinstance(value, dict):
        return {"dict": [[_encode(key), _encode(each)] for key, each in value.items()]}
    if isinstance(value, tuple):
        name = type(value).__name__
        return {"tuple": [_encode(each) for each in value], "type": name if name in _SAVABLE else None}
    if isinstance(value, list):
        return [_encode(each) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def decode(value: Any) -> Any:
    match value:
        case {"array": values, "dtype": dtype, "shape": shape}:
            return np.array(values, dtype=dtype).reshape(shape)
        case {"dict": pairs}:
            return {decode(key): decode(each) for key, each in pairs}
        case {"tuple": items, "type": name}:
            return _SAVABLE[name](*decode(items)) if name else tuple(decode(items))
        case list():
            return [decode(each) for each in value]
    return value


class Checkpoints:
    """Where a run starts, and where its simulators leave their states at the start of every 24th step."""

    def __init__(self, first_step: int = 0, states: dict[str, Any] | None = None) -> None:
        self.first_step = first_step
        self.initial = states or {}
        self._left: dict[int, dict[str, Any]] = {}

    def is_due(self, step: int) -> bool:
        return step > self.first_step and step % CHECKPOINT_STEPS == 0

    def leave(self, step: int, name: str, state: Any) -> None:
        self._left.setdefault(step, {})[name] = state

    def collect(self, step: int) -> dict[str, Any] | None:
        return self._left.pop(step, None)
