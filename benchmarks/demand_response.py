"""A closed-loop week of the demand-response example: as shipped, and with one thing changed."""

from pathlib import Path
from typing import Any

from benchmarks.running import Table, measure

_BUILDINGS = ("microgrids.office.units.rooms", "microgrids.flats.units.rooms")
VARIANTS: dict[str, dict[str, Any]] = {
    "as shipped": {},
    "no weight on fairness": {"controller.demand_response.fairness_weight": 0},
    "noisy forecasts, leakier buildings": {
        "forecast": {"type": "noisy", "sigma": 0.05},
        **{f"{building}.actual": {"resistance_factor": 0.9} for building in _BUILDINGS},
    },
}


def demand_response(folder: Path) -> Table:
    for name, overrides in VARIANTS.items():
        week = measure("demand-response", folder, overrides)
        summary = week.summary
        yield {
            "week": name,
            "delivered, %": f"{100 * summary['reduction_delivered_kwh'] / summary['reduction_requested_kwh']:.2f}",
            "preparation, kWh": f"{summary['preparation_kwh']:.0f}",
            "rebound, kWh": f"{summary['rebound_kwh']:.0f}",
            "incentives": f"{summary['incentives']:.1f}",
            "their spread, per h": f"{summary['incentive_spread_per_hour']:.2f}",
            "discomfort, Kh": f"{summary['discomfort_kelvin_hours']:.1f}",
            "missed at deadlines, kWh": f"{summary['missed_kwh']:.1f}",
            "seconds": f"{week.loop_seconds:.0f}",
        }
