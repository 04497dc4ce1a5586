"""A run's figures, from what the plant did."""

from typing import Any

import pandas as pd

from gridchorus.results.aggregator_metrics import aggregator_summary
from gridchorus.results.details import detail
from gridchorus.results.disturbances import OVERLOAD_PERCENT, VOLTAGE_TOLERANCE_PU, disturbance_figures
from gridchorus.results.flexibility_metrics import import_co2_kg, reduction_figures, unit_figures, unit_violations
from gridchorus.results.folder import Run
from gridchorus.results.forecast_metrics import forecast_summary
from gridchorus.results.service_metrics import missed, service_figures
from gridchorus.results.stochastic_metrics import stochastic_summary
from gridchorus.scenarios.schema import Scenario
from gridchorus.scenarios.units import Battery

_NOTICEABLE_KVAR = 1e-3  # of the largest reactive exchange
_TERM_OF_TYPE = {
    "generator": "generators",
    "battery": "batteries",
    "pv": "shortfall",
    "wind": "shortfall",
    "load": "unserved",
}


def summarise(run: Run, scenario: Scenario) -> dict[str, Any]:
    step_hours = scenario.time.step_hours
    units, microgrids, lines, operator, controller = (
        run.units,
        run.microgrids,
        run.lines,
        run.operator,
        run.controller,
    )

    def energy_kwh(power_kw: pd.Series) -> float:
        return float(power_kw.sum() * step_hours)

    unit_costs, fuel_co2_cost = _unit_costs(run, scenario)
    cost_by_term = {
        term: float(unit_costs.get(term, 0.0))
        for term in (*_TERM_OF_TYPE.values(), *unit_costs.index.drop("dump", errors="ignore"))
    } | {
        "exchange_fees": float(microgrids.exchange_fee.sum()),
        "exchange_payments": float(microgrids.exchange_payment.sum() - operator.receipts.sum()),
        "lines": float(lines.cost.sum()),
        "upstream": float(operator.upstream_cost.sum()),
        "services": float(run.services.cost.sum()),
    }
    buses = run.buses
    cost_by_term["unserved"] += float(buses.cost.sum())
    import_co2_cost = scenario.emissions.price_per_kg * float(import_co2_kg(run, scenario).sum())
    if scenario.emissions.price_per_kg:
        cost_by_term["co2"] = fuel_co2_cost + import_co2_cost
    reductions = reduction_figures(run, scenario)
    violations = {
        "line_overload": int((lines.loading_percent > OVERLOAD_PERCENT).sum()),
        "voltage": int((buses.violation_pu > VOLTAGE_TOLERANCE_PU).sum()),
        "reactive_overload": int(
            (microgrids.excess_kvar > _NOTICEABLE_KVAR * microgrids.import_kvar.abs().max() + 1e-9).sum()
        ),
        "service": int(missed(run).sum()),
        "dumped_surplus": int((units.type == "dump").sum()),
        "power_flow_diverged": int((~operator.power_flow_converged).sum()),
        **unit_violations(run, scenario),
    }
    link_losses_kwh, battery_losses_kwh = energy_kwh(run.links.loss_kw), step_hours * _battery_losses_kw(run, scenario)
    weights = scenario.controller.weights
    added_cost = (
        (weights.upstream - 1) * cost_by_term["upstream"]
        + weights.line_losses_per_kwh * energy_kwh(lines.loss_kw)
        + weights.battery_losses_per_kwh * battery_losses_kwh
        + weights.link_losses_per_kwh * link_losses_kwh
    )
    objective = {"objective": _or_none(controller.plan_cost[0])} if scenario.has_one_plan else {}
    return {
        "steps": len(controller),
        "cost_total": sum(cost_by_term.values()),
        "cost_weighted": sum(cost_by_term.values()) + added_cost,
        **objective,
        "cost_by_microgrid": microgrids.groupby("microgrid", sort=False).cost.sum().to_dict(),
        "cost_operator": cost_by_term["lines"]
        + cost_by_term["upstream"]
        + cost_by_term["services"]
        + float(buses.cost.sum() - operator.receipts.sum())
        + (import_co2_cost + reductions.get("incentives", 0.0)),
        "cost_by_term": cost_by_term,
        "demand_kwh": energy_kwh(units.demand_kw) + energy_kwh(buses.load_kw + buses.unserved_kw),
        "renewable_kwh": energy_kwh(units.p_kw[units.type.isin(["pv", "wind"])]),
        "curtailed_kwh": energy_kwh(microgrids.curtailed_kw),
        "generator_kwh": energy_kwh(units.p_kw[units.type == "generator"]),
        "unserved_kwh": energy_kwh(microgrids.unserved_kw) + energy_kwh(buses.unserved_kw),
        "dumped_kwh": energy_kwh(microgrids.dumped_kw),
        "losses_kwh": energy_kwh(lines.loss_kw) + energy_kwh(buses.loss_kw) + link_losses_kwh,
        "line_losses_kwh": energy_kwh(lines.loss_kw),
        "link_losses_kwh": link_losses_kwh,
        "battery_losses_kwh": battery_losses_kwh,
        "upstream_import_kwh": energy_kwh(operator.upstream_kw + operator.sold_kw),
        "upstream_export_kwh": energy_kwh(operator.sold_kw),
        "grid_load_kwh": energy_kwh(buses.load_kw),
        "grid_unserved_kwh": energy_kwh(buses.unserved_kw),
        "grid_generation_kwh": energy_kwh(buses.generation_kw),
        "grid_curtailed_kwh": energy_kwh(buses.curtailed_kw),
        **unit_figures(run, scenario),
        **reductions,
        **forecast_summary(run),
        "fallbacks": int(controller.fallbacks.sum()),
        "solver_failures": int(controller.solver_failures.sum()),
        "time_limited_steps": int(controller.time_limited.sum()),
        "rounds_median": float(controller.rounds[controller.planned].median()),
        "rounds_max": int(controller.rounds.max()),
        "unconverged_steps": int((~controller.converged).sum()),
        "polished_steps": int(controller.polished.sum()),
        "gap_max": _or_none(controller.gap.max()),
        "recovered_steps": int(controller.recovered.sum()),
        "min_voltage_pu": _or_none(buses.voltage_pu[buses.energised].min()),
        "max_voltage_pu": _or_none(buses.voltage_pu[buses.energised].max()),
        "violations": sum(violations.values()),
        "violations_by_kind": violations,
        "services": service_figures(run, scenario.time),
        **aggregator_summary(run, scenario),
        **stochastic_summary(run, scenario),
        **disturbance_figures(run, scenario),
    }


def _unit_costs(run: Run, scenario: Scenario) -> tuple[pd.Series, float]:
    """By term, without the price of their CO2; and that."""
    terms = {unit.type: unit.COST_TERM or unit.type for _, unit in scenario.units()} | _TERM_OF_TYPE
    costs = run.units.groupby(run.units.type.replace(terms)).cost.sum()
    if not scenario.emissions.price_per_kg:
        return costs, 0.0
    co2_costs = detail(run, "co2_cost").sum()
    for (microgrid, name), unit in scenario.units():
        costs[terms[unit.type]] -= co2_costs.get(f"{microgrid}.{name}", 0.0)
    return costs, float(co2_costs.sum())


def _or_none(value: float) -> float | None:
    return None if pd.isna(value) else float(value)


def _battery_losses_kw(run: Run, scenario: Scenario) -> float:
    """Of charging and discharging, summed over the steps."""
    total_kw = 0.0
    for (microgrid, name), p_kw in run.units[run.units.type == "battery"].groupby(["microgrid", "unit"]).p_kw:
        spec = scenario.microgrids[microgrid].units[name]
        if isinstance(spec, Battery):
            total_kw += p_kw.clip(lower=0).sum() * (1 / spec.discharge_efficiency - 1)
            total_kw -= p_kw.clip(upper=0).sum() * (1 - spec.charge_efficiency)
    return float(total_kw)
