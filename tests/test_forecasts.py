import numpy as np
import pandas as pd
import pytest
from cases import START, hourly, load, pv, scenario, unit_column

UPSTREAM = {"buy_per_kwh": 0.3}


@pytest.mark.parametrize(("first_row", "expected"), [("2024-03-03T23:00", [1, 2, 3]), (START, [1, 1, 2])])
def test_persistence_repeats_the_last_completed_step(simulate, tmp_path, first_row, expected):
    file = tmp_path / "load.csv"
    pd.DataFrame({"kw": [1, 2, 3, 4]}, pd.date_range(first_row, periods=4, freq="h")).to_csv(file, index_label="time")
    microgrids = {"site": {"demand": load({"file": str(file), "column": "kw"})}}
    run = simulate(scenario(microgrids, 3, upstream=UPSTREAM, forecast={"type": "persistence"}))
    assert run.units.forecast_kw.tolist() == expected


def test_noisy_errors_have_the_set_size_and_respect_physics(simulate):
    units = {"demand": load(200), "sun": pv(hourly(0, 0, 0, 95))}
    run = simulate(
        scenario({"site": units}, 1000, "rules", upstream=UPSTREAM, forecast={"type": "noisy", "sigma": 0.15})
    )
    errors_kw = unit_column(run, "demand", "forecast_kw") - 200
    assert np.std(errors_kw) == pytest.approx(30, rel=0.1)
    assert abs(np.mean(errors_kw)) < 5
    forecast_kw = unit_column(run, "sun", "forecast_kw")
    assert forecast_kw.max() == 100
    assert not forecast_kw[unit_column(run, "sun", "available_kw") == 0].any()


def test_data_that_end_with_the_run_shorten_the_last_horizons(simulate, tmp_path):
    file = tmp_path / "load.csv"
    pd.DataFrame({"kw": [1, 2, 4]}, pd.date_range(START, periods=3, freq="h")).to_csv(file, index_label="time")
    run = simulate(
        scenario({"site": {"demand": load({"file": str(file), "column": "kw"})}}, 3, "central", upstream=UPSTREAM)
    )
    assert run.controller.plan_cost.tolist() == pytest.approx([0.3 * 7, 0.3 * 6, 0.3 * 4])
