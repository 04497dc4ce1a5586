"""Hierarchical distributed MPC: Algorithm 1 of Hans et al., with a certificate and an optional polish."""

from collections.abc import Sequence
from functools import cache, lru_cache
from math import inf, isnan, nan

import numpy as np

from gridchorus.controllers import polish
from gridchorus.controllers.agents import OperatorAgent, StandIn
from gridchorus.controllers.base import LINK, POWER, RESERVES, Decision, Observation
from gridchorus.controllers.directions import upstream_kva
from gridchorus.controllers.links import LinkAgent
from gridchorus.controllers.members import Member, member_for
from gridchorus.controllers.negotiation import Negotiation, Outcome, Terms
from gridchorus.controllers.plans import Plan, repair_all
from gridchorus.controllers.problems import relative_gap
from gridchorus.controllers.refinement import Refinement
from gridchorus.controllers.setting import Setting
from gridchorus.messages import ControllerRecord

_AC_SOFTNESS = 4.0
"""Losses curve the operator's cost, but only slightly, and a lower penalty follows that curve sooner."""


class AdmmController:
    def __init__(self, setting: Setting) -> None:
        scenario = setting.scenario
        self._setting, self._settings = setting, scenario.controller
        self._agents = {name: member_for(name, setting) for name in scenario.microgrids}
        self._links = [LinkAgent(name, setting) for name, link in scenario.links.items() if link.in_service]
        self._stand_in_for = cache(lambda name: StandIn(self._agents[name].keys, setting))
        self._operator_for = lru_cache(8)(lambda spans, relaxed: OperatorAgent(spans, setting, relaxed))
        scales = {key: setting.scales.of(key) for agent in self._agents.values() for key in agent.keys}
        self._negotiation = Negotiation(
            scales, setting.horizon, self._settings, _AC_SOFTNESS if scenario.plans_ac else 1
        )

    def decide(self, observation: Observation) -> Decision:
        negotiation, memory = self._negotiation, self._setting.memory
        agents = [agent for name, agent in self._agents.items() if name not in observation.silent]
        stand_ins = [self._stand_in_for(name) for name in self._agents if name in observation.silent]
        for agent in agents:
            agent.take_part(observation)
        others: list[StandIn | LinkAgent] = [*stand_ins, *self._links]
        for other in others:
            other.observe(observation)
        refinement = Refinement(self._setting, observation)
        self._lower_bound = -inf

        def negotiate(start: Terms | None, max_rounds: int, max_price_per_kwh: float = inf) -> Plan:
            operator, outcome = self._agree(
                [*agents, *stand_ins], observation, refinement, start, max_rounds, max_price_per_kwh
            )
            return repair_all(agents, stand_ins, operator, self._links, negotiation, outcome)

        step, last = memory.get("terms", (0, None))
        start = last.later(observation.step - step, observation.steps) if last else self._opening(observation)
        plan = first = negotiate(start, self._settings.max_rounds)
        terms, polish_rounds = first.outcome.terms, 0
        memory["terms"] = observation.step, terms
        record = refinement.noted(ControllerRecord(rounds=first.outcome.rounds, converged=first.outcome.converged))
        if self._settings.polish:
            max_rounds = min(self._settings.max_rounds, polish.MAX_ROUNDS)
            highest_per_kwh = self._setting.scales.highest_price_per_kwh
            plan, polish_rounds = polish.polish(
                first,
                negotiation.base_penalty,
                highest_per_kwh / 4,
                lambda start: negotiate(start, max_rounds, 2 * highest_per_kwh),
            )

        failures = [part.repair.failure for part in plan.parts if part.repair.failure]
        record = record._replace(
            fallbacks=plan.fallbacks,
            solver_failures=len(failures),
            time_limited=any(part.repair.time_limited for part in (*first.parts, *plan.parts)),
            residual_kw=plan.outcome.residual_kw,
            relaxed_cost=first.relaxed_cost,
            lower_bound=self._lower_bound,
            plan_cost=plan.cost,
            gap=relative_gap(plan.cost, self._lower_bound, plan.operator.problem.typical_cost),
            polish_rounds=polish_rounds,
            polished=plan is not first,
            unpolished_cost=first.cost,
            note="; ".join(failures),
        )
        schedule = plan.schedule(terms.price_per_kwh, observation, self._setting.leads)
        agreed_kw = dict(zip(negotiation.keys, plan.outcome.terms.agreed_kw, strict=True))
        drawn_kva = upstream_kva(plan.operator.formulation, plan.operator.problem.reader(plan.operator_solution))
        return Decision(schedule, record, agreed_kw, first.outcome.residuals, drawn_kva)

    def _opening(self, observation: Observation) -> Terms | None:
        """The first offer is the upstream grid's price."""
        if observation.prices is None:
            return None
        price_per_kwh = self._settings.weights.upstream * observation.prices.buy_per_kwh
        transfer_per_kwh = self._setting.scenario.operator_price_per_kwh
        offers = {POWER: price_per_kwh - transfer_per_kwh, LINK: price_per_kwh}
        if reserve := observation.duties.get("reserve"):  # proposers are paid for it
            offers |= {direction: -reserve[f"{direction}_price_per_kwh"] for direction in RESERVES}
        prices = np.array([offers.get(key.kind, 0 * price_per_kwh) for key in self._negotiation.keys])
        return Terms(0 * prices, prices)

    def _agree(
        self,
        proposers: Sequence[Member | StandIn],
        observation: Observation,
        refinement: Refinement,
        start: Terms | None,
        max_rounds: int,
        max_price_per_kwh: float,
    ) -> tuple[OperatorAgent, Outcome]:
        """Negotiate, and go on whenever the operator has had to correct its losses."""
        residuals: list[tuple[float, float]] = []
        while True:
            operator = self._operator_for(observation.spans, refinement.relaxed)
            operator.observe(observation, refinement)
            coordinators: list[OperatorAgent | LinkAgent] = [operator, *self._links]
            outcome = self._negotiation.run(
                proposers, coordinators, start, max_rounds - len(residuals), max_price_per_kwh
            )
            start, residuals = outcome.terms, residuals + outcome.residuals
            if self._lower_bound == -inf:
                self._lower_bound = self._dual_bound([*coordinators, *proposers], start)
            changed = refinement.refine(operator.formulation.curved, operator.problem.reader(operator.solution))
            if not changed or not outcome.converged or len(residuals) >= max_rounds:
                return operator, outcome._replace(
                    residuals=residuals, converged=outcome.converged and refinement.is_exact
                )

    def _dual_bound(self, parties: Sequence[OperatorAgent | LinkAgent | Member | StandIn], terms: Terms) -> float:
        """The Lagrangian dual at these prices: no plan that balances can cost less, with or without agreement."""
        bill_per_kw, bound = terms.price_per_kwh * self._setting.horizon.weighted_hours, 0.0
        for party in parties:
            if isnan(bound := bound + party.least_cost(bill_per_kw[self._negotiation.rows(party)])):
                return nan
        return bound
