"""The reserve in the plant: what is really there, and what is delivered when it is called."""

from collections.abc import Iterator, Mapping, Sequence
from math import nan

import numpy as np

from gridchorus.balancing import Resource, curtail, shed, supply
from gridchorus.messages import Caps, Customers, Role
from gridchorus.scenarios.reserve import DOWN, UP, Reserve
from gridchorus.scenarios.units import Load
from gridchorus.simulators.service_base import Call, Outcome, ServiceRecord
from gridchorus.simulators.sites import Site


def call_reserve(
    spec: Reserve,
    called_kw: Mapping[str, float],
    sites: Sequence[Site],
    fed_buses: np.ndarray,
    customers: Customers | None,
    caps: Caps | None,
) -> tuple[dict[str, Call], Caps | None]:
    """Measures the reserve of the sites that upstream reaches, then moves them. Returns new caps too."""
    own_kw, import_kw = 0.0, sum(site.import_kw for site in sites)
    if customers:
        caps = caps or Caps(*np.full((2, len(fed_buses)), np.inf))
        demand_kw, generation_kw = np.minimum(customers[:2], caps) * fed_buses
        own_kw, import_kw = spec.count_renewables * generation_kw.sum(), import_kw + (demand_kw - generation_kw).sum()
    calls, promises_kw = (
        {},
        {UP: [site.agreement.up_kw for site in sites], DOWN: [site.agreement.down_kw for site in sites]},
    )
    for direction, others_kw in ((UP, 0.0), (DOWN, own_kw)):
        held_kw, promised_kw = (
            sum(_held_kw(spec, site, direction) for site in sites),
            sum(promises_kw[direction]) + others_kw,
        )
        wanted_kw = called_kw.get(direction, 0.0)
        calls[direction] = Call(
            held_kw + others_kw, promised_kw, wanted_kw if wanted_kw < np.inf else promised_kw, import_kw
        )
    for direction, call in calls.items():
        if call.called_kw and call.promised_kw:
            share = min(call.called_kw / call.promised_kw, 1.0)
            for site, promised_kw in zip(sites, promises_kw[direction], strict=True):
                _deliver(spec, site, share * promised_kw * (1 if direction == UP else -1))
            if direction == DOWN and own_kw and caps:
                caps = caps._replace(generation_kw=np.where(fed_buses, (1 - share) * generation_kw, caps.generation_kw))
    return calls, caps


def _interruptible(spec: Reserve, site: Site) -> list[Resource]:
    return [
        resource
        for name, resource in site.resources.items()
        if spec.count_interruptible and isinstance(unit := site.spec.units[name], Load) and unit.interruptible
    ]


def _held_kw(spec: Reserve, site: Site, direction: str) -> float:
    resources = [*site.with_role(Role.STORAGE), *site.with_role(Role.GENERATOR)]
    resources += (
        _interruptible(spec, site) if direction == UP else site.with_role(Role.RENEWABLE) * spec.count_renewables
    )
    sign = 1 if direction == UP else -1
    return min(sum(resource.room_kw(sign) for resource in resources), site.connection_room_kw(sign))


def _deliver(spec: Reserve, site: Site, raised_kw: float) -> None:
    site.agreed_kw = min(max(site.import_kw - raised_kw, site.import_range_kw[0]), site.import_range_kw[1])
    missing_kw = supply([site], site.import_kw - site.agreed_kw)
    if missing_kw > 0:
        shed(missing_kw, _interruptible(spec, site))
    elif spec.count_renewables:
        curtail(site, -missing_kw)


def judge_reserve(spec: Reserve, terms: Mapping[str, float], outcome: Outcome) -> Iterator[ServiceRecord]:
    islands = [island for island in outcome.settled.islands if island.upstream_range_kw]
    import_kw = sum(site.import_kw for site in outcome.fed_sites)
    import_kw += sum(island.customers.busbar.import_kw for island in islands if island.customers)
    for (direction, call), opposite in zip(outcome.calls.items(), reversed(list(outcome.calls.values())), strict=True):
        required_kw, delivered_kw = terms[f"{direction}_kw"], nan
        shortfall_kw = max(required_kw - call.held_kw, 0.0)
        if call.called_kw:
            moved_kw = (call.import_before_kw - import_kw) * (1 if direction == UP else -1)
            delivered_kw = min(max(moved_kw + min(opposite.called_kw, opposite.promised_kw), 0.0), call.called_kw)
            shortfall_kw = max(shortfall_kw, call.called_kw - delivered_kw)
        earned = (
            terms[f"{direction}_price_per_kwh"] * min(call.held_kw, call.promised_kw) * outcome.scenario.time.step_hours
        )
        amounts = (
            required_kw,
            call.held_kw,
            shortfall_kw,
            -earned,
            call.promised_kw,
            call.called_kw or nan,
            delivered_kw,
        )
        yield ServiceRecord(f"reserve_{direction}", "kW", *amounts)
