"""The power factor, the ban on reactive injection and curtailment, against cases worked by hand."""

import pytest
from cases import generator, hourly, load, pv, scenario, unit_column
from numpy.testing import assert_allclose

import gridchorus

pytestmark = pytest.mark.parametrize("controller", ["admm", "central", "day_ahead"])
UPSTREAM = {"buy_per_kwh": 0.1, "sell_per_kwh": 0.05}


def site(units, controller, hours, **services):
    settings = {"type": controller, "network": "ac"}
    return scenario({"site": units}, hours, settings, 2, upstream=UPSTREAM, services=services)


def test_a_generator_is_started_for_the_power_factor_only_in_its_hours(simulate, controller):
    units = {"demand": load(100, power_factor=0.8), "diesel": generator(100, 0.3, min_kw=20, max_kvar=55)}
    run = simulate(site(units, controller, 3, power_factor={"at_least": hourly(0, 0.96, 1)}))
    assert_allclose(unit_column(run, "diesel"), [0, 20, 20], atol=0.03)
    assert run.operator.upstream_kvar[1] <= 80 * 7 / 24 + 0.02
    assert_allclose(run.services.shortfall, [0, 0, 75 - 55], atol=0.03)
    assert run.summary["services"]["power_factor"]["missed"] == [["2024-03-04T02:00:00Z", "2024-03-04T03:00:00Z"]]
    assert run.summary["unserved_kwh"] < 1e-4


def test_an_export_is_not_curtailed_for_a_power_factor_that_it_keeps(simulate, controller):
    units = {"demand": load(20, power_factor=0.8), "sun": pv(hourly(100, 30))}
    run = simulate(site(units, controller, 2, power_factor={"at_least": 0.96}))
    assert run.operator.upstream_kw[0] == pytest.approx(-80, abs=0.02)
    assert_allclose(run.services.shortfall, [0, 15 - 10 * 7 / 24], atol=0.02)


def test_the_ban_sheds_a_capacitive_load_at_its_power_factor(simulate, controller):
    units = {
        "motors": load(20, power_factor=0.8),
        "drives": load(40, power_factor=-0.8, interruptible=True, unserved_cost_per_kwh=0.3),
    }
    run = simulate(site(units, controller, 2, reactive_ban={"during": hourly(0, 1)}))
    assert_allclose(unit_column(run, "drives"), [-40, -20], atol=0.03)
    assert_allclose(run.operator.upstream_kvar, [-15, 0], atol=0.02)
    assert run.summary["violations"] == 0


def test_curtailment_takes_generators_then_interruptible_load_and_never_essential_load(simulate, controller):
    units = {
        "essential": load(50),
        "cooling": load(30, interruptible=True, unserved_cost_per_kwh=0.3),
        "diesel": generator(10, 0.2),
    }
    request = {"during": hourly(0, 1), "max_import_kw": hourly(0, 75, 60, 25)}
    run = simulate(site(units, controller, 4, curtailment=request))
    assert_allclose(unit_column(run, "diesel"), [0, 5, 10, 10], atol=0.03)
    assert_allclose(unit_column(run, "cooling"), [-30, -30, -20, 0], atol=0.03)
    assert_allclose(run.services.shortfall, [0, 0, 0, 15], atol=0.03)
    assert run.summary["services"]["curtailment"]["missed_hours"] == 1


def test_nothing_is_owed_while_upstream_is_out(simulate, controller):
    units = {"demand": load(40, power_factor=0.8), "diesel": generator(100, 0.3, max_kvar=50)}
    case = site(units, controller, 2, power_factor={"at_least": 1}, curtailment={"max_import_kw": 30})
    run = simulate(case | {"events": [{"type": "upstream_outage", "start": "1h", "notice": "1h"}]})
    assert_allclose(unit_column(run, "diesel"), [10, 40], atol=0.03)
    assert run.summary["violations"] == 0


def test_series_out_of_range_are_refused(controller):
    services = {"power_factor": {"at_least": 95}, "reactive_ban": {"during": 2}, "curtailment": {"max_import_kw": -1}}
    with pytest.raises(gridchorus.InputError, match=r"(?s)between 0 and 1.*1 when it holds.*not be negative"):
        gridchorus.check(site({}, controller, 1, **services))
