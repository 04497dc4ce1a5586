"""Co-simulate networks of microgrids with the predictive controllers that run them."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridchorus.api import (
        InputError,
        InputWarning,
        Run,
        Study,
        attach,
        check,
        compare,
        examples,
        generate,
        grid,
        init,
        profile,
        report,
        run,
        schedule,
        study,
    )

__all__ = [
    "InputError",
    "InputWarning",
    "Run",
    "Study",
    "attach",
    "check",
    "compare",
    "examples",
    "generate",
    "grid",
    "init",
    "profile",
    "report",
    "run",
    "schedule",
    "study",
]


def __getattr__(name: str) -> Any:
    # Importing on first use keeps `gridchorus --help` instant.
    if name == "__version__":
        from importlib.metadata import version

        return version("gridchorus")
    if name in __all__:
        from gridchorus import api

        return getattr(api, name)
    raise AttributeError(f"module 'gridchorus' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
