"""Ferro et al.'s two levels: an aggregator issues references, and its users follow them.

A user that cannot follow declares what it can do as a bound, and the aggregator issues new references.
"""

from math import inf, nan
from typing import NamedTuple

import numpy as np

from gridchorus.controllers.base import REACTIVE, Decision, Instructions, Observation
from gridchorus.controllers.demand_response.aims import Aim
from gridchorus.controllers.demand_response.grid_problem import Solution
from gridchorus.controllers.demand_response.ledger import Ledger
from gridchorus.controllers.demand_response.reduced import reduced_reports
from gridchorus.controllers.demand_response.upper_level import UpperLevel
from gridchorus.controllers.demand_response.user import Plan, User
from gridchorus.controllers.formulations.model import TIE_BREAK
from gridchorus.controllers.scaling import essential_costs_per_kwh, firm_cost_per_kwh
from gridchorus.controllers.setting import Setting
from gridchorus.messages import Assignment, ControllerRecord, Detail

_FOLLOWED = 5e-5  # of a user's size


class _Outcome(NamedTuple):
    plans: dict[str, Plan]
    references_kw: dict[str, np.ndarray]
    assignments: dict[str, dict[int, Assignment]]
    """By user and lead."""
    rounds: int = 0
    is_followed: bool = True
    objective: float = nan


class DemandResponseController:
    def __init__(self, setting: Setting) -> None:
        scenario = setting.scenario
        self._setting, self._settings = setting, scenario.controller.demand_response
        self._users = {name: User(name, setting) for name in scenario.microgrids}
        self._rows = {name: row for row, name in enumerate(scenario.microgrids)}
        self._upper = UpperLevel(setting)
        self._tolerance_kw = {name: _FOLLOWED * size_kw for name, size_kw in setting.scales.size_kw.items()}
        service = scenario.services.demand_reduction
        self._firm_per_kwh = max(firm_cost_per_kwh(scenario), service.shortfall_cost_per_kwh or 0.0 if service else 0.0)
        self._forcing_per_kwh = 2 * max(*essential_costs_per_kwh(scenario), self._firm_per_kwh)

    def decide(self, observation: Observation) -> Decision:
        prices = observation.prices
        assert prices, "the scenario's checks demand an upstream grid"
        microgrids = self._setting.scenario.microgrids
        users = {name: user for name, user in self._users.items() if name not in observation.silent}
        for name, user in users.items():
            user.observe(observation.reports[name], prices)
        observation = observation._replace(
            reports={name: reduced_reports(microgrids[name], observation.reports[name]) for name in users}
        )
        highest_per_kwh = self._setting.scenario.controller.weights.upstream * np.abs(prices).max()
        outcome, solution = self._fit_to_grid(users, observation, self._share_out(users, observation), highest_per_kwh)

        schedule = [self._instructions(users, outcome, solution, observation, lead) for lead in self._setting.leads]
        record = ControllerRecord(
            rounds=outcome.rounds,
            converged=outcome.is_followed,
            time_limited=any(plan.time_limited for plan in outcome.plans.values()),
            plan_cost=outcome.objective,
        )
        agreed_kw = {
            key: solution.shared[key] if key.product == REACTIVE else kw
            for plan in outcome.plans.values()
            for key, kw in plan.shared.items()
        }
        return Decision(schedule, record, agreed_kw)

    def _share_out(self, users: dict[str, User], observation: Observation) -> _Outcome:
        """The plans with which the users meet the announced requests."""
        ledger, scales = Ledger(self._setting, observation), self._setting.scales
        announced = ledger.announced()
        asked = self._upper.is_fed(observation) & announced & [[name in users] for name in self._rows]
        if not asked.any():
            ledger.note(0.0 * asked)
            plans = {name: user.own_plan for name, user in users.items()}
            return _Outcome(plans, {name: plan.power_kw for name, plan in plans.items()}, {name: {} for name in users})

        terms = observation.duties["demand_reduction"]
        terms = {**terms, "request_kw": terms["request_kw"] * announced}
        observation = observation._replace(duties={"demand_reduction": terms})
        baseline_kw = ledger.baselines_kw(asked, lambda name: users[name].own_plan.power_kw[0])
        most_kw, allowance = asked * self._offered_kw(), ledger.allowance()
        # Drawing less than assigned would be a reduction without an incentive, so it must cost more than one earns.
        unpaid_per_kwh = self._forcing_per_kwh + (terms["price_per_kwh"] + terms["fee_per_kwh"]).max()
        aims = {}
        for name, user in users.items():
            own_kw = user.own_plan.power_kw if self._settings.track_all_steps else user.no_aim.target_kw
            aims[name] = aim = Aim.loosely(own_kw, self._settings.track_all_steps * TIE_BREAK * scales.price_per_kwh)
            steps = asked[self._rows[name]]
            aim.target_kw[0, steps] = baseline_kw[self._rows[name], steps]
            aim.over_per_kwh[0, steps], aim.under_per_kwh[0, steps] = 1.2 * self._firm_per_kwh, unpaid_per_kwh

        fell_short: set[str] = set()
        for rounds in range(1, self._settings.max_rounds + 1):
            node = self._upper.assign(observation, aims, most_kw, allowance, ledger.assigned_kw())
            ledger.note(node.reduction_kw)
            outcome = _Outcome({}, {}, {}, rounds, True, node.cost)
            for name, user in users.items():
                row = self._rows[name]
                outcome.references_kw[name] = reference_kw = node.solution.power_kw(name)
                reference_kw[0] -= node.solution.over_kw(name)[0] * (node.reduction_kw[row] > 0)
                table = np.column_stack(
                    [baseline_kw[row], node.reduction_kw[row], node.incentive_per_hour[row]]
                ).tolist()
                assigned = {lead: Assignment(*table[lead]) for lead in np.flatnonzero(asked[row]).tolist()}
                aim = Aim.loosely(reference_kw, self._firm_per_kwh * self._settings.track_all_steps)
                aim.over_per_kwh[0, asked[row]] = self._firm_per_kwh
                outcome.plans[name], outcome.assignments[name] = user.track(aim, assigned, {}), assigned

                drawn_kw = outcome.plans[name].power_kw[0]
                if (short := asked[row] & (drawn_kw > reference_kw[0] + self._tolerance_kw[name])).any():
                    if name in fell_short:  # its steps compete for one store, so it can take no more in any
                        most_kw[row] = node.reduction_kw[row]
                    fell_short.add(name)
                    most_kw[row, short] = np.clip(baseline_kw[row] - drawn_kw, 0.0, most_kw[row])[short]
                    aims[name].target_kw[0, short] = np.maximum(baseline_kw[row], drawn_kw)[short]
                    outcome = outcome._replace(is_followed=False)
            if outcome.is_followed:
                break
        return outcome

    def _offered_kw(self) -> np.ndarray:
        """A column. No import can fall by more than from its user's size to minus that."""
        scenario, sizes_kw = self._setting.scenario, self._setting.scales.size_kw
        declared = {name: each.demand_response.max_reduction_kw for name, each in scenario.microgrids.items()}
        return np.array([[2 * sizes_kw[name] if kw is None else kw] for name, kw in declared.items()])

    def _fit_to_grid(
        self, users: dict[str, User], observation: Observation, outcome: _Outcome, highest_per_kwh: float
    ) -> tuple[_Outcome, Solution]:
        """Adds the reactive references, and changes the plans only if the grid cannot carry them."""
        # More than any saving, so that only a limit moves a plan.
        moving_per_kwh = highest_per_kwh + 2 * self._setting.scales.price_per_kwh
        aims = {name: Aim.loosely(plan.power_kw, moving_per_kwh) for name, plan in outcome.plans.items()}
        for name, assigned in outcome.assignments.items():
            aims[name].over_per_kwh[0, list(assigned)] *= 2
        ranges = {name: user.kvar_ranges(outcome.plans[name]) for name, user in users.items()}
        solution = self._upper.check(observation, aims, ranges)
        if not any(self._differs(name, solution.power_kw(name), aim.target_kw).any() for name, aim in aims.items()):
            return outcome, solution

        refused = {name: np.zeros(aim.target_kw.shape, dtype=bool) for name, aim in aims.items()}
        for _ in range(self._settings.max_rounds):
            solution, is_followed = self._upper.redirect(observation, aims), True
            for name, user in users.items():
                aim, reference_kw = aims[name], solution.power_kw(name)
                # If the grid needs more than a user has declared, nobody else can give it: then load is shed.
                insists = (refused[name] & self._differs(name, reference_kw, aim.target_kw)).any()
                tracked = Aim.loosely(reference_kw, self._forcing_per_kwh if insists else self._firm_per_kwh)
                plan = user.track(tracked, outcome.assignments[name], solution.shared)
                outcome.plans[name], outcome.references_kw[name] = plan, reference_kw

                missed = self._differs(name, plan.power_kw, reference_kw)
                aim.target_kw[missed] = plan.power_kw[missed]
                aim.under_per_kwh[missed & (plan.power_kw > reference_kw)] = moving_per_kwh + self._firm_per_kwh
                aim.over_per_kwh[missed & (plan.power_kw < reference_kw)] = moving_per_kwh + self._firm_per_kwh
                refused[name] |= missed
                is_followed &= not missed.any()
            outcome = outcome._replace(rounds=outcome.rounds + 1)
            if is_followed:
                break
        return outcome._replace(is_followed=outcome.is_followed and is_followed), solution

    def _differs(self, name: str, first_kw: np.ndarray, second_kw: np.ndarray) -> np.ndarray:
        return np.abs(first_kw - second_kw) > self._tolerance_kw[name]

    def _instructions(
        self, users: dict[str, User], outcome: _Outcome, solution: Solution, observation: Observation, lead: int
    ) -> Instructions:
        instructions = solution.problem.operator.instructions(solution.read, observation, lead)
        details: list[Detail] = []
        for name, user in users.items():
            plan, assignment = outcome.plans[name], outcome.assignments[name].get(lead)
            orders = user.orders(plan, solution.shared, lead)
            instructions.orders[name] = orders._replace(agreement=orders.agreement._replace(assignment=assignment))
            binds = assignment or self._settings.track_all_steps
            details.append(
                (name, "reference_kw", float((outcome.references_kw[name] if binds else plan.power_kw)[0, lead]))
            )
            if kvar := [solution.shared[key][lead] for key in plan.shared if key.product == REACTIVE]:
                details.append((name, "reference_kvar", float(sum(kvar))))
            if not lead and (cap := user.cost_cap) < inf:
                details += [(name, "planned_cost", float(plan.cost)), (name, "cost_cap", float(cap))]
        return instructions._replace(details=tuple(details))
