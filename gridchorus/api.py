"""The public functions. Heavy libraries are imported only by those that need them."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from gridchorus.results.folder import Run
from gridchorus.scenarios.bundled import copy_example, examples
from gridchorus.scenarios.errors import InputError, InputWarning
from gridchorus.scenarios.loading import Inputs, Source, load
from gridchorus.scenarios.synthetic import generate
from gridchorus.scenarios.timeseries import read_profile as profile

__all__ = [
    "InputError",
    "InputWarning",
    "Run",
    "check",
    "compare",
    "examples",
    "generate",
    "grid",
    "init",
    "profile",
    "report",
    "run",
]


def run(
    scenario: Source,
    out: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    report: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> Run:
    """Simulate the closed loop and write a run folder.

    Args:
        scenario: A file, a bundled example's name, or a dictionary with a scenario file's keys.
        out: The run folder, by default `results/NAME`.
        overrides: Values by dotted key, like `{"controller.type": "central"}`.
        overwrite: Replace a run that is already in `out`.
        resume: Finish the run in `out`, if there is one. Its scenario must be the same.
        report: Also draw `report.html` and the figures.
        progress: Called with the steps done and the steps in all.
    """
    inputs = load(scenario, overrides)
    _check_solver(inputs)
    folder = Path(out) if out is not None else Path("results", re.sub(r"[^\w-]+", "-", inputs.scenario.name)[:100])

    from gridchorus.running import run_into

    run_into(folder, inputs, overwrite=overwrite, resume=resume, progress=progress or (lambda done, total: None))
    if report:
        _draw_report(folder)
    return Run(folder)


def check(scenario: Source, *, overrides: Mapping[str, Any] | None = None) -> str:
    """Validate a scenario and its data, and describe it in a line. Raises InputError with every mistake."""
    from gridchorus.results.wording import describe

    inputs = load(scenario, overrides)
    _check_solver(inputs)
    return describe(inputs.scenario)


def grid(
    source: str | Path,
    *,
    voltage_kv: float | None = None,
    slack_bus: str | None = None,
    slack_voltage_pu: float | None = None,
) -> dict[str, Any]:
    """A grid as it is understood, with its base case: `load_kw`, `losses_kw` and `min_voltage_pu`."""
    from gridchorus.simulators.base_case import describe_grid

    return describe_grid(source, voltage_kv=voltage_kv, slack_bus=slack_bus, slack_voltage_pu=slack_voltage_pu)


def init(example: str, folder: str | Path) -> Path:
    """Copy a bundled example with its data into `folder`, and return its scenario file."""
    return copy_example(example, folder)


def compare(*runs: Run | str | Path) -> pd.DataFrame:
    """The runs' summaries side by side: a row for each figure, a column for each run."""
    from gridchorus.results.comparison import side_by_side

    return side_by_side([each if isinstance(each, Run) else Run(each) for each in runs])


def report(run: Run | str | Path) -> Path:
    """Draw a run's report and figures again, and return the report's path."""
    return _draw_report(run.folder if isinstance(run, Run) else run)


def _draw_report(folder: str | Path) -> Path:
    from gridchorus.results.report import write_report

    return write_report(Run(folder))


def _check_solver(inputs: Inputs) -> None:
    if inputs.scenario.controller.solver == "gurobi":
        from gridchorus.controllers.solvers.gurobi import import_gurobipy

        import_gurobipy()
