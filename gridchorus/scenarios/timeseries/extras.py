"""Libraries that only some series need."""

from importlib.util import find_spec
from pathlib import Path

from gridchorus.scenarios.errors import InputError


def require(package: str, extra: str, purpose: str) -> Path:
    """The installed package's folder, found without importing it."""
    found = find_spec(package)
    if found is None or found.origin is None:
        raise InputError(f"{purpose} needs {package}. Install it with: pip install 'gridchorus[{extra}]'")
    return Path(found.origin).parent
