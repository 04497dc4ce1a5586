"""The reference scenario on other parts of SimBench's year, and restated at other sizes."""

from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

import gridchorus

REFERENCE_START = "2016-08-29"
OTHER_WEEKS = {
    "2016-01-11": "winter",
    "2016-01-25": "winter, low wind",
    "2016-04-18": "spring, the year's lowest wind",
    "2016-06-13": "summer, low wind",
    "2016-09-26": "autumn, low wind",
    "2016-11-07": "autumn",
}
_ZONE = "Europe/Berlin"
_WIND, _PV = {"wind1": "WP1", "wind2": "WP7"}, {"pv3": "PV3", "pv4": "PV4"}
_LOADS = {"load1": "mv_rural", "load2": "mv_semiurb", "load3": "mv_urban", "load4": "mv_comm"}


@cache
def _simbench_year() -> pd.DataFrame:
    """Half-hour means in kW, but for the loads, which are scaled for each span."""
    import simbench

    profiles = simbench.get_all_simbench_profiles(0)
    columns = {name: profiles["renewables"][profile] for name, profile in (_WIND | _PV).items()}
    columns |= {name: profiles["load"][f"{profile}_pload"] for name, profile in _LOADS.items()}
    year = pd.DataFrame(columns)
    year.index = pd.date_range("2016-01-01", periods=len(year), freq="15min", tz=_ZONE).tz_convert("UTC")
    year[list(_PV)] /= year[list(_PV)].max()
    return (200 * year.resample("30min").mean()).clip(0, 200)


def reference_case(folder: Path, start: str = REFERENCE_START, days: int = 7, tight: bool = False) -> dict[str, Any]:
    """The bundled example without losses or forecast error. Its data go into the new folder `folder`."""
    case = yaml.safe_load(gridchorus.init("four-microgrids", folder).read_text(encoding="utf-8"))
    series_file = folder.resolve() / "week.csv"
    if (start, days) != (REFERENCE_START, 7):
        begin = pd.Timestamp(start, tz=_ZONE)
        span = _simbench_year().loc[begin : begin + pd.Timedelta(days=days + 1)].iloc[:-1].copy()
        span[list(_LOADS)] *= 100 / span[list(_LOADS)].max()
        span.round(2).to_csv(series_file, index_label="time")
    case["time"] |= {"start": f"{start}T00:00", "duration": f"{days}d"}
    case["forecast"]["type"] = "perfect"
    case["grid"]["power_flow"] = "dc"
    for line in case["grid"]["lines"].values():
        line["r_ohm"] = 0.0
    for microgrid in case["microgrids"].values():
        units = microgrid["units"] = {name: dict(unit) for name, unit in microgrid["units"].items()}
        for unit in units.values():
            for key in unit.keys() & {"available_kw", "demand_kw"}:
                unit[key] = unit[key] | {"file": str(series_file)}
        if tight:
            units["diesel"]["min_kw"] = 50
            initial_kwh = units["battery"]["initial_kwh"] / 6
            units["battery"] |= {"capacity_kwh": 100, "charge_kw": 30, "discharge_kw": 30, "initial_kwh": initial_kwh}
    return case


def restated(value: Any, factor: float, key: str = "") -> Any:
    """The same per-unit problem at `factor` times the power."""
    if isinstance(value, dict):
        if "file" in value:
            return value | {"scale": factor}
        return {name: restated(item, factor, name) for name, item in value.items()}
    if key.endswith(("_per_kw2h", "_ohm")):
        return value / factor
    if key == "cost_per_hour" or (key.endswith(("_kw", "_kwh")) and "_per_" not in key):
        return value * factor
    return value
