"""Rounds and costs on seven weeks. Nothing here depends on the machine's speed."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from benchmarks.running import Table, simulate
from benchmarks.weeks import OTHER_WEEKS, REFERENCE_START, reference_case, restated

WEEKS = {REFERENCE_START: "reference", **OTHER_WEEKS}
TOLERANCE_KW = 0.01
# Proving optimality would take hours. At this gap rounding by dives ends every step, whatever the machine's speed.
CENTRAL = {"controller.type": "central", "controller.mip_gap": 0.5, "controller.time_limit": "10min"}


def rounds(folder: Path) -> Table:
    return _for_each_week(_rounds_row, folder)


def polish(folder: Path) -> Table:
    return _for_each_week(_polish_row, folder)


def _for_each_week(row: Callable[[Path, str], dict[str, Any]], folder: Path) -> Table:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        yield from pool.map(row, [folder / start for start in WEEKS], WEEKS)


def _rounds_row(folder: Path, start: str) -> dict[str, Any]:
    case = reference_case(folder / "case", start)
    case["controller"]["tolerance_kw"] = TOLERANCE_KW
    variants = {f"power x {factor:g}": (restated(case, factor), {}) for factor in (1, 0.01, 1000)}
    variants["fixed penalty"] = (case, {"controller.acceleration": False})
    row = {"week": f"{start}, {WEEKS[start]}"}
    for name, (variant, overrides) in variants.items():
        summary = simulate(variant, folder, overrides).summary
        row[name] = f"{summary['rounds_median']:g} / {summary['rounds_max']} / {summary['unconverged_steps']}"
    return row


def _polish_row(folder: Path, start: str) -> dict[str, Any]:
    case = reference_case(folder / "case", start, tight=True)
    joint = simulate(case, folder, CENTRAL)
    central, central_gap = joint.summary, joint.controller.gap.median()
    islanded = simulate(case, folder, {"controller.type": "islanded"}).summary
    plain = simulate(case, folder, {"controller.polish": False}).summary
    polished = simulate(case, folder)
    steps, both = polished.controller, (plain, polished.summary)
    benefit = islanded["cost_total"] - central["cost_total"]
    return {
        "week": start,
        "fallbacks": " → ".join(str(each["fallbacks"]) for each in both),
        "cost": " → ".join(f"{each['cost_total']:,.0f}" for each in both),
        "central": f"{central['cost_total']:,.0f}",
        "its median gap, %": f"{100 * central_gap:.2f}",
        "islanded": f"{islanded['cost_total']:,.0f}",
        "share of benefit, %": " → ".join(
            f"{100 * (islanded['cost_total'] - each['cost_total']) / benefit:.1f}" for each in both
        ),
        "plans made worse": int((steps.unpolished_cost.notna() & ~(steps.plan_cost <= steps.unpolished_cost)).sum()),
    }
