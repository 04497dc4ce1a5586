"""La Bella et al.'s scaling study: copies of the four microgrids of `aggregator`, planned a day ahead."""

import os
import warnings
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import yaml

import gridchorus
from benchmarks.running import Table


class Feeder(NamedTuple):
    tables: dict[str, Any]
    """The keys for its folder of tables; none for the example's own grid."""
    load_kw: float
    line: str
    """The first two microgrids export through it."""
    buses: list[int]
    has_tap_changer: bool = True


FEEDERS = {
    "ieee13": Feeder(
        {"voltage_kv": 4.16, "slack_bus": "650"},
        3466,
        "671-684",
        [611, 652, 646, 633, 675, 680, 645, 692, 671, 632, 675, 680],
    ),
    "ieee37": Feeder(
        {"voltage_kv": 4.8, "slack_bus": "799"},
        2457,
        "734-737",
        [738, 741, 722, 728, 720, 731, 712, 736, 702, 713, 725, 742, 703, 744, 718, 732],
        has_tap_changer=False,
    ),
    "case33bw": Feeder({}, 3715, "28", [30, 32, 17, 24, 5, 22, 13, 20, 2, 8, 26, 11, 18, 3, 15, 23]),
}
CASES = [("ieee13", 4), ("ieee13", 8), ("ieee13", 12), ("ieee37", 8), ("ieee37", 12), ("ieee37", 16)]
_LOAD_KW = 670  # of the feeder, for each four microgrids
_INITIAL_SHARES = (0.5, 0.8, 0.3, 0.6)  # of each four's batteries, whose usable range ends at 0.8


def aggregation_case(name: str, count: int, folder: Path) -> dict[str, Any]:
    """The feeder's loads and the least reserve grow with the number of microgrids."""
    example = gridchorus.init("aggregator", folder)
    case = yaml.safe_load(example.read_text(encoding="utf-8").replace("file: days.csv", f"file: {folder / 'days.csv'}"))
    feeder, grid, kinds = FEEDERS[name], case["grid"], list(case["microgrids"].values())
    if feeder.tables:
        grid |= feeder.tables | {"source": str(_tables(name))}
    grid["loads"]["*"]["profile"]["scale"] = _LOAD_KW * count / 4 / feeder.load_kw
    grid["generators"]["wind"]["bus"] = feeder.buses[3]
    grid["lines"] = {feeder.line: {"limit_kva": 560 - 15 * count}}  # the loads behind it take more of the export
    if not feeder.has_tap_changer:
        del case["upstream"]["tap_changer"]
    case["services"]["reserve"] |= {"up_kw": 25 * count, "down_kw": 25 * count}
    case["microgrids"] = {}
    for place, bus in enumerate(feeder.buses[:count]):
        case["microgrids"][f"mg{place + 1}"] = microgrid = deepcopy(kinds[place % 4]) | {"bus": bus}
        for unit in microgrid["units"].values():
            if unit["type"] == "battery":
                initial_kwh = round(unit["capacity_kwh"] / 0.8 * _INITIAL_SHARES[place // 4], 6)
                unit |= dict.fromkeys(("initial_kwh", "end_target_kwh", "end_max_kwh"), initial_kwh)
    return case


def aggregation(folder: Path) -> Table:
    """Where the IEEE feeders are missing, the example's grid stands in."""
    cases = dict.fromkeys((name if _tables(name).is_dir() else "case33bw", count) for name, count in CASES)
    for name, count in cases:
        case = aggregation_case(name, count, own := folder / f"{name}-{count}")
        with warnings.catch_warnings(action="ignore", category=gridchorus.InputWarning):
            run = gridchorus.schedule(case, own / "aggregator", report=False)
            joint = {"controller.type": "central", "controller.network": "copper_plate"}
            central = gridchorus.schedule(case, own / "central", overrides=joint, report=False)
        summary, figures = run.summary, run.summary["aggregator"]
        yield {
            "feeder": name,
            "microgrids": count,
            "phase 1 rounds": summary["rounds_max"],
            "against central, %": f"{100 * (summary['objective'] / central.summary['objective'] - 1):.5f}",
            "phase 3 rounds": figures["phase_3_rounds"],
            "moved, kWh": f"{figures['moved_kwh']:.0f}",
            "violations": summary["violations"],
            "seconds for all phases": f"{run.controller.seconds[0]:.1f}",
        }


def _tables(name: str) -> Path:
    return Path(os.environ.get("GRIDCHORUS_TEST_DATA", "missing"), "feeders", name).resolve()
