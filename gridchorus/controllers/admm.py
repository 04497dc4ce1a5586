"""Hierarchical distributed MPC: Algorithm 1 of Hans et al., with a certificate and an optional polish."""

from collections.abc import Sequence
from functools import cache, lru_cache
from math import inf

from gridchorus.controllers import polish
from gridchorus.controllers.agents import MicrogridAgent, OperatorAgent, Proposer, StandIn
from gridchorus.controllers.base import Decision, Observation
from gridchorus.controllers.negotiation import Negotiation, Terms
from gridchorus.controllers.plans import Plan, repair_all
from gridchorus.controllers.problems import relative_gap
from gridchorus.controllers.setting import Setting
from gridchorus.messages import ControllerRecord


class AdmmController:
    def __init__(self, setting: Setting) -> None:
        self._setting, self._settings = setting, setting.scenario.controller
        self._agents = {name: MicrogridAgent(name, setting) for name in setting.scenario.microgrids}
        self._stand_in_for = cache(lambda name: StandIn(self._agents[name].keys, setting))
        self._operator_for = lru_cache(8)(lambda spans: OperatorAgent(spans, setting))
        scales = {key: setting.scales.of(name) for name, agent in self._agents.items() for key in agent.keys}
        self._negotiation = Negotiation(scales, setting.horizon, self._settings)

    def decide(self, observation: Observation) -> Decision:
        negotiation, memory = self._negotiation, self._setting.memory
        operator = self._operator_for(observation.spans)
        agents = [agent for name, agent in self._agents.items() if name not in observation.silent]
        stand_ins = [self._stand_in_for(name) for name in self._agents if name in observation.silent]
        for agent in agents:
            agent.observe(observation.reports[agent.name])
        for stand_in in stand_ins:
            stand_in.observe(observation)
        operator.observe(observation)
        proposers: list[Proposer] = [*agents, *stand_ins]

        def negotiate(start: Terms | None, max_rounds: int, max_price_per_kwh: float = inf) -> Plan:
            outcome = negotiation.run(proposers, [operator], start, max_rounds, max_price_per_kwh)
            return repair_all(agents, stand_ins, operator, negotiation, outcome)

        start = memory["terms"].later(observation.step - memory["step"], observation.steps) if memory else None
        plan = first = negotiate(start, self._settings.max_rounds)
        terms, polish_rounds = first.outcome.terms, 0
        memory |= {"terms": terms, "step": observation.step}
        lower_bound = self._lower_bound(proposers, operator, terms)
        if self._settings.polish:
            max_rounds = min(self._settings.max_rounds, polish.MAX_ROUNDS)
            absurd_price_per_kwh = 2 * self._setting.scales.highest_price_per_kwh
            plan, polish_rounds = polish.polish(
                first, negotiation.base_penalty, lambda start: negotiate(start, max_rounds, absurd_price_per_kwh)
            )

        failures = [part.failure for part in plan.parts if part.failure]
        record = ControllerRecord(
            rounds=first.outcome.rounds,
            converged=first.outcome.converged,
            fallbacks=plan.fallbacks,
            solver_failures=len(failures),
            time_limited=any(part.repaired.time_limited for part in (*first.parts, *plan.parts) if part.repaired),
            residual_kw=plan.outcome.residual_kw,
            relaxed_cost=first.relaxed_cost,
            lower_bound=lower_bound,
            plan_cost=plan.cost,
            gap=relative_gap(plan.cost, lower_bound, operator.problem.typical_cost),
            polish_rounds=polish_rounds,
            polished=plan is not first,
            unpolished_cost=first.cost,
            note="; ".join(failures),
        )
        schedule = [plan.instructions(terms.price_per_kwh, lead) for lead in self._setting.leads]
        return Decision(schedule, record, dict(zip(negotiation.keys, plan.outcome.terms.agreed_kw, strict=True)))

    def _lower_bound(self, proposers: Sequence[Proposer], operator: OperatorAgent, terms: Terms) -> float:
        """The Lagrangian dual at these prices: no plan that balances can cost less, with or without agreement."""
        bill_per_kw = terms.price_per_kwh * self._setting.horizon.weighted_hours
        parties: list[Proposer | OperatorAgent] = [operator, *proposers]
        return sum(each.least_cost(bill_per_kw[self._negotiation.rows(each)]) for each in parties)
