"""The day-ahead plan of every future, beside what the plant did."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gridchorus.results.folder import Run
from gridchorus.results.stochastic_metrics import future_rows
from gridchorus.results.style import BLUE, INK, SKY, WIDTH_INCHES, Drawing, Timeline, legend_above
from gridchorus.scenarios.schema import Scenario

_MAX_BARS = 40


def draw_stochastic(run: Run, scenario: Scenario, timeline: Timeline) -> Iterator[Drawing]:
    if scenario.controller.type != "day_ahead" or (rows := future_rows(run)).empty:
        return
    yield from _draw_plans(run, scenario, timeline, rows)
    costs = rows[(rows.plan == 1) & (rows.quantity == "cost")]
    if 1 < len(costs) <= _MAX_BARS:
        yield _draw_costs(costs)


def _draw_plans(run: Run, scenario: Scenario, timeline: Timeline, rows: pd.DataFrame) -> Iterator[Drawing]:
    quantities = {"Drawn from upstream": (["upstream_kw"], run.operator.upstream_kw)} if scenario.upstream else {}
    for kind, title in (("generator", "Generators"), ("battery", "Batteries")):
        if names := [f"{name}.{unit}.p_kw" for (name, unit), spec in scenario.units() if spec.type == kind]:
            quantities[title] = names, timeline.total(run.units, run.units.p_kw * (run.units.type == kind))
    if not quantities:
        return
    figure, panels = timeline.figure([1.2] * len(quantities), gap_inches=0.3)
    for (title, (names, actual_kw)), panel in zip(quantities.items(), panels, strict=True):
        for number, (_, own) in enumerate(rows[rows.quantity.isin(names)].groupby("subject", sort=False)):
            planned_kw = own.groupby("time").value.sum().reindex(run.controller.time).round(3)
            width = 0.4 + 1.6 * own.probability.iloc[0] / rows.probability.max()
            timeline.line(
                panel, planned_kw, color=BLUE, alpha=0.4, linewidth=width, label=None if number else "Futures"
            )
        timeline.line(panel, np.round(actual_kw, 3), color=INK, label="Plant")
        panel.set(title=title, ylabel="kW")
        legend_above(panel)
    caption = "The day-ahead plan of each future, thicker if it is likelier, and what the plant did."
    yield Drawing("futures", figure, caption + timeline.shading_note)


def _draw_costs(costs: pd.DataFrame) -> Drawing:
    figure = Figure((WIDTH_INCHES, 0.6 + 0.17 * len(costs)), layout="constrained")
    panel, possible = figure.add_subplot(), np.isfinite(costs.value)
    labels = [f"{row.subject.partition(': ')[2]} ({100 * row.probability:.1f} %)" for row in costs.itertuples()]
    bars = panel.barh(labels, costs.value.where(possible, 0), color=SKY)
    panel.bar_label(
        bars,
        [f"{cost:,.1f}" if np.isfinite(cost) else "infeasible" for cost in costs.value],
        padding=3,
        bbox={"color": "white", "pad": 0},
    )
    if possible.all():
        panel.axvline(costs.value @ costs.probability, color=INK, linestyle="--", label="Expected")
    panel.set(title="Cost of the first plan")
    panel.invert_yaxis()
    legend_above(panel)
    return Drawing("future-costs", figure, "What each future costs over the horizon, with its probability.")
