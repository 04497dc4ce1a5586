"""Looks quantities up in details.csv."""

import pandas as pd

from gridchorus.results.folder import Run


def detail(run: Run, quantity: str) -> pd.DataFrame:
    """A row for each step of the run and a column for each subject that has it; NaN where it was not recorded."""
    rows = run.details[run.details.quantity == quantity]
    table = rows.pivot_table("value", "time", "subject", aggfunc="sum", sort=False)
    return table.reindex(pd.Index(run.controller.time))


def total(run: Run, quantity: str) -> float | None:
    """Over all steps and subjects; None if nothing records it."""
    values = run.details.value[run.details.quantity == quantity]
    return float(values.sum()) if len(values) else None
