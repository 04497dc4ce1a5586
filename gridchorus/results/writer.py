"""Writes a run folder as the run goes."""

import csv
import json
import shutil
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from gridchorus.results.folder import FIGURES_FOLDER, REPORT_FILE, RUN_FORMAT, SUMMARY_FILE, TABLES, as_text
from gridchorus.scenarios.bundled import SCENARIO_FILE
from gridchorus.scenarios.clock import UTC_FORMAT
from gridchorus.scenarios.errors import InputError
from gridchorus.scenarios.loading import Inputs
from gridchorus.scenarios.saving import FORECAST_INPUTS_FILE, INPUTS_FILE, save_resolved

_OWN_FILES = (
    SUMMARY_FILE,
    SCENARIO_FILE,
    INPUTS_FILE,
    FORECAST_INPUTS_FILE,
    REPORT_FILE,
    *(f"{name}.csv" for name in TABLES),
)


class RunWriter(ExitStack):
    """Touches nothing until the first step is done, so a run that cannot start costs no earlier results."""

    def __init__(self, folder: Path, inputs: Inputs, columns: Mapping[str, Sequence[str]], overwrite: bool) -> None:
        super().__init__()
        _check_free(folder, overwrite)
        self.steps = 0
        self._folder, self._inputs, self._columns = folder, inputs, columns
        self._start = inputs.scenario.time.start_utc
        self._tables: dict[str, Any] = {}

    def write_step(self, rows: Mapping[str, Sequence[Sequence[Any]]]) -> None:
        if not self._tables:
            self._begin()
        time = f"{self._start + self.steps * self._inputs.scenario.time.step:{UTC_FORMAT}}"
        for name, table in self._tables.items():
            table.writerows([time, *map(_cell, row)] for row in rows[name])
        self.steps += 1

    def _begin(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"the folder {self._folder} cannot be made: {error.strerror}. Choose another.") from None
        if (self._folder / SUMMARY_FILE).exists():
            shutil.rmtree(self._folder / FIGURES_FOLDER, ignore_errors=True)
        for name in _OWN_FILES:
            (self._folder / name).unlink(missing_ok=True)
        # This is what a killed run leaves behind.
        write_summary(self._folder, {"format": RUN_FORMAT, "status": "interrupted"})
        save_resolved(self._inputs, self._folder)
        for name in TABLES:
            file = self.enter_context((self._folder / f"{name}.csv").open("w", newline="", encoding="utf-8"))
            self._tables[name] = csv.writer(file, lineterminator="\n")
            self._tables[name].writerow(["time", *self._columns[name]])


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    unfinished = folder / f"{SUMMARY_FILE}.part"
    unfinished.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    unfinished.replace(folder / SUMMARY_FILE)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if value != value else float(value) + 0.0  # adding zero turns -0.0 into 0.0
    return as_text(value) if isinstance(value, str) else int(value)


def _check_free(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Choose a folder for the results.")
    if _holds_run(folder):
        if not overwrite:
            raise InputError(f"{folder} already holds a run. Choose another folder with --out, or add --overwrite.")
        return
    for name in (*_OWN_FILES, FIGURES_FOLDER):
        if (folder / name).exists():
            raise InputError(f"{folder} holds a {name} that is not from a run. Choose another folder with --out.")


def _holds_run(folder: Path) -> bool:
    try:
        return {"format", "status"} <= json.loads((folder / SUMMARY_FILE).read_text(encoding="utf-8")).keys()
    except (OSError, ValueError, AttributeError):
        return False
