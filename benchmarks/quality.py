"""Rounds and costs on seven weeks. Only the central baseline's result depends on the machine's speed."""

from pathlib import Path

from benchmarks.running import Table, simulate
from benchmarks.weeks import OTHER_WEEKS, REFERENCE_START, reference_case, restated

WEEKS = {REFERENCE_START: "reference", **OTHER_WEEKS}
TOLERANCE_KW = 0.01
CENTRAL = {"controller.type": "central", "controller.time_limit": "1s"}


def rounds(folder: Path) -> Table:
    for start, label in WEEKS.items():
        case = reference_case(folder / start, start)
        case["controller"]["tolerance_kw"] = TOLERANCE_KW
        variants = {f"power x {factor:g}": (restated(case, factor), {}) for factor in (1, 0.01, 1000)}
        variants["fixed penalty"] = (case, {"controller.acceleration": False})
        row = {"week": f"{start}, {label}"}
        for name, (variant, overrides) in variants.items():
            summary = simulate(variant, folder, overrides).summary
            row[name] = f"{summary['rounds_median']:g} / {summary['rounds_max']} / {summary['unconverged_steps']}"
        yield row


def polish(folder: Path) -> Table:
    for start in WEEKS:
        case = reference_case(folder / start, start, tight=True)
        central, islanded = (
            simulate(case, folder, each).summary for each in (CENTRAL, {"controller.type": "islanded"})
        )
        plain = simulate(case, folder, {"controller.polish": False}).summary
        polished = simulate(case, folder)
        steps, both = polished.controller, (plain, polished.summary)
        benefit = islanded["cost_total"] - central["cost_total"]
        yield {
            "week": start,
            "fallbacks": " → ".join(str(each["fallbacks"]) for each in both),
            "cost": " → ".join(f"{each['cost_total']:,.0f}" for each in both),
            "central": f"{central['cost_total']:,.0f}",
            "islanded": f"{islanded['cost_total']:,.0f}",
            "share of benefit, %": " → ".join(
                f"{100 * (islanded['cost_total'] - each['cost_total']) / benefit:.1f}" for each in both
            ),
            "plans made worse": int(
                (steps.unpolished_cost.notna() & ~(steps.plan_cost <= steps.unpolished_cost)).sum()
            ),
        }
