"""Writes a scenario as resolved, with its data, so that it runs again from anywhere."""

from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

import pandas as pd

from gridchorus.scenarios.bundled import SCENARIO_FILE
from gridchorus.scenarios.clock import UTC_FORMAT
from gridchorus.scenarios.documents import format_yaml
from gridchorus.scenarios.errors import dotted
from gridchorus.scenarios.fields import format_duration
from gridchorus.scenarios.loading import Inputs

INPUTS_FILE = "inputs.csv"


def save_resolved(inputs: Inputs, folder: Path) -> None:
    scenario = inputs.scenario
    data: Any = scenario.model_dump(mode="json", by_alias=True, exclude_none=True)
    data["controller"]["horizon"] = format_duration(scenario.horizon_steps * scenario.time.step)
    columns: dict[str, pd.Series] = {}
    for path, series in scenario.series():
        if not isinstance(series, float | list | dict):  # the scenario itself holds those
            name = dotted(path)
            while name in columns:  # names may themselves contain dots
                name += "_"
            profile = inputs.profiles[path]
            times = scenario.time.times(profile.first_step, profile.first_step + len(profile.values))
            columns[name] = pd.Series(profile.values, times)
            reduce(getitem, path[:-1], data)[path[-1]] = {"file": INPUTS_FILE, "column": name}
    if columns:
        pd.DataFrame(columns).to_csv(folder / INPUTS_FILE, index_label="time", date_format=UTC_FORMAT)
    (folder / SCENARIO_FILE).write_text(format_yaml(data), encoding="utf-8")
