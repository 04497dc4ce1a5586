"""Means and paired differences. Only seeds are samples: other varied keys are never pooled.

A metric that is undefined in one seed, like the time to a recovery that never comes, has no mean.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

CONFIDENCE = 0.95
EXTRA_COST = "contingency_cost"
NO_DIFFERENCE = dict.fromkeys(("difference", "low", "high", "percent", "percent_low", "percent_high"), np.nan)
_ZERO = 1e-6  # solver noise, of which a percentage means nothing


def groups(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """The rows of each combination of the keys, in the order of their first appearance."""
    if not keys and not table.empty:
        yield {}, table
    for values, rows in table.groupby(list(keys), sort=False) if keys else ():
        yield dict(zip(keys, values, strict=True)), rows


def half_width(samples: np.ndarray) -> float:
    """Of Student's interval for the mean; NaN for a single sample."""
    from scipy.special import stdtrit

    count = len(samples)
    if count < 2:
        return np.nan
    return float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * samples.std(ddof=1) / np.sqrt(count))


def means(runs: pd.DataFrame, keys: Sequence[str], metrics: Sequence[str]) -> pd.DataFrame:
    records = []
    for values, rows in groups(runs, keys):
        for metric in metrics:
            samples = rows[metric].to_numpy(float)
            mean, half = samples.mean(), half_width(samples)
            interval = {"mean": mean, "low": mean - half, "high": mean + half}
            records.append({**values, "metric": metric, "seeds": len(samples), **interval})
    return pd.DataFrame(records)


def differences(
    runs: pd.DataFrame, keys: Sequence[str], metrics: Sequence[str], key: str, baseline: Any
) -> pd.DataFrame:
    records = []
    by_values = {tuple(values.values()): (values, rows.set_index("seed")) for values, rows in groups(runs, keys)}
    for values, rows in by_values.values():
        partner = tuple((values | {key: baseline}).values())
        if values[key] == baseline or partner not in by_values:
            continue
        reference = by_values[partner][1]
        seeds = rows.index.intersection(reference.index)
        for metric in metrics if len(seeds) else ():
            ours, theirs = (each[metric].loc[seeds].to_numpy(float) for each in (rows, reference))
            about = {"key": key, "baseline": baseline, "metric": metric, "seeds": len(seeds)}
            records.append(values | about | _paired(ours - theirs, theirs))
    return pd.DataFrame(records)


def _paired(excess: np.ndarray, reference: np.ndarray) -> dict[str, float]:
    mean, half = excess.mean(), half_width(excess)
    size = reference.mean() if abs(reference.mean()) > _ZERO else np.nan
    # The delta method for a ratio of means, since the reference varies by seed too.
    percent, half_percent = 100 * mean / abs(size), 100 * half_width(excess - mean / size * reference) / abs(size)
    return {
        "difference": mean,
        "low": mean - half,
        "high": mean + half,
        "percent": percent,
        "percent_low": percent - half_percent,
        "percent_high": percent + half_percent,
    }
