"""Hierarchical distributed MPC: Algorithm 1 of Hans et al., with a certificate and an optional polish."""

from functools import lru_cache
from math import inf

from gridchorus.controllers import polish
from gridchorus.controllers.agents import MicrogridAgent, OperatorAgent
from gridchorus.controllers.base import Decision, Observation
from gridchorus.controllers.formulations.model import Horizon
from gridchorus.controllers.negotiation import Negotiation, Terms
from gridchorus.controllers.plans import Plan, repair_all
from gridchorus.controllers.problems import relative_gap
from gridchorus.controllers.scaling import Scales
from gridchorus.controllers.topology import Topology
from gridchorus.messages import Caps, ControllerRecord
from gridchorus.scenarios.schema import Scenario


class AdmmController:
    def __init__(self, scenario: Scenario, horizon: Horizon, scales: Scales) -> None:
        self._settings = settings = scenario.controller
        self._horizon = horizon
        self._agents = [
            MicrogridAgent(name, spec, scenario.time, settings, horizon, scales.of(name), scales.size_kw[name])
            for name, spec in scenario.microgrids.items()
        ]
        self._operator_for = lru_cache(4)(
            lambda lines_out: OperatorAgent(
                Topology(scenario, lines_out), scales.trade_kw, settings, horizon, scales.overall, scales.customers_kw
            )
        )
        self._negotiation = Negotiation({name: scales.of(name) for name in scenario.microgrids}, horizon, settings)
        self._absurd_price_per_kwh = 2 * scales.highest_price_per_kwh
        self._start: Terms | None = None

    def decide(self, observation: Observation) -> Decision:
        operator = self._operator_for(observation.lines_out)
        operator.observe(observation.prices, observation.customers)
        for agent in self._agents:
            agent.observe(observation.reports[agent.name])
        caps_by_plan: list[tuple[Plan, Caps | None]] = []

        def negotiate(start: Terms | None, max_rounds: int, max_price_per_kwh: float = inf) -> Plan:
            outcome = self._negotiation.run(self._agents, [operator], start, max_rounds, max_price_per_kwh)
            plan = repair_all(self._agents, operator, outcome, self._negotiation.tolerance_kw)
            caps_by_plan.append((plan, operator.caps(observation.customers)))
            return plan

        plan = first = negotiate(self._start, self._settings.max_rounds)
        terms, polish_rounds = first.outcome.terms, 0
        self._start = terms.one_step_on()
        lower_bound = self._lower_bound(operator, terms)
        if self._settings.polish:
            max_rounds = min(self._settings.max_rounds, polish.MAX_ROUNDS)
            plan, polish_rounds = polish.polish(
                first,
                self._negotiation.base_penalty,
                lambda start: negotiate(start, max_rounds, self._absurd_price_per_kwh),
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
        prices = terms.price_per_kwh[:, 0].tolist()
        orders = {part.agent.name: part.orders(price) for part, price in zip(plan.parts, prices, strict=True)}
        return Decision(orders, record, next(caps for each, caps in caps_by_plan if each is plan))

    def _lower_bound(self, operator: OperatorAgent, terms: Terms) -> float:
        """The Lagrangian dual at these prices: no plan that balances can cost less, with or without agreement."""
        bill_per_kw = terms.price_per_kwh * self._horizon.weighted_hours
        own = (agent.least_cost(bill) for agent, bill in zip(self._agents, bill_per_kw, strict=True))
        return operator.least_cost(bill_per_kw) + sum(own)
