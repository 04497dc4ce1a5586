"""Mends a plan whose repairs failed or were dear: fix on/off decisions, and negotiate again."""

from collections.abc import Callable
from contextlib import suppress
from math import ceil

import numpy as np

from gridchorus.controllers.formulations.base import NEGLIGIBLE
from gridchorus.controllers.negotiation import Terms
from gridchorus.controllers.plans import Part, Plan
from gridchorus.controllers.solvers.program import SolverError
from gridchorus.controllers.tracking import approach

MAX_PASSES = 10
MAX_PASSES_FOR_COST = 2
MAX_ROUNDS = 200
DEAR = 0.05
"""A repair is dear if it adds this share of the horizon's greatest possible trade, at the typical price."""


def polish(first: Plan, base_penalty: np.ndarray, negotiate: Callable[[Terms], Plan]) -> tuple[Plan, int]:
    """The best plan found, which is `first` unless another is better, and the rounds spent.

    Microgrids commit a few at a time, so that the rest can start or stop generators in their place. If the
    commitments leave too much power or too little, the prices show where, and the oldest are made anew.
    """
    if not first.outcome.converged:
        return first, 0
    best, plan, rounds = first, first, 0
    committed: list[int] = []
    with suppress(SolverError):
        for _ in range(MAX_PASSES if first.fallbacks else MAX_PASSES_FOR_COST):
            if not plan.outcome.converged or _sheds_more(plan, first, slice(None)):
                rows = committed[: ceil(len(committed) / 4)]
            else:
                failed = [row for row, part in enumerate(plan.parts) if part.repaired is None]
                troubled = failed or [row for row, part in enumerate(plan.parts) if _is_dear(part)]
                rows = troubled[: ceil(len(troubled) / 2)]
            if not rows:
                break
            for row in rows:
                _commit(plan.parts[row], plan.outcome.terms, base_penalty)
            committed = [row for row in committed if row not in rows] + rows
            restart = plan if plan.outcome.converged and not _sheds_more(plan, first, slice(None)) else first
            plan = negotiate(restart.outcome.terms._replace(level=0))
            rounds += plan.outcome.rounds
            if _is_better(plan, best, first):
                best = plan
                if not plan.fallbacks and not _sheds_more(plan, first, slice(None)):
                    break
    return best, rounds


def _is_dear(part: Part) -> bool:
    return part.cost - part.relaxed_cost > DEAR * part.agent.problem.typical_cost


def _commit(part: Part, terms: Terms, base_penalty: np.ndarray) -> None:
    agent, rows, penalty = part.agent, part.rows, base_penalty[part.rows]
    agent.pose(agent.uncommitted)
    agent.set_penalty(penalty)
    agent.respond(terms.agreed_kw[rows] - terms.price_per_kwh[rows] * agent.model.horizon.weighted_hours / penalty)
    agent.pose(agent.problem.with_decisions(agent.data, approach(agent).x, part.relaxed))


def _is_better(plan: Plan, best: Plan, first: Plan) -> bool:
    if not plan.outcome.converged:
        return False
    if not best.fallbacks:
        return plan.cost < best.cost
    # A fallback has no cost to compare, but it sheds no more than its relaxed plan.
    return plan.fallbacks < best.fallbacks and not _sheds_more(plan, first, slice(1))


def _sheds_more(plan: Plan, other: Plan, steps: slice) -> bool:
    def shed(part: Part) -> float:
        agent = part.agent
        return float(part.relaxed[agent.problem.last_resorts].reshape(-1, agent.model.horizon.steps)[:, steps].sum())

    return any(shed(new) > shed(old) + NEGLIGIBLE for new, old in zip(plan.parts, other.parts, strict=True))
