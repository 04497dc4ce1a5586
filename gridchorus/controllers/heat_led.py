"""For the heuristics: cogeneration runs at least as far as no other source can give the heat."""

from collections.abc import Callable

from gridchorus.messages import Capability, HeatNeed, HeatSupply


def led_by_heat(capabilities: dict[str, Capability], rank: Callable[[str], float]) -> dict[str, Capability]:
    """With the minimum output of such generators raised, those of the lowest rank first."""
    heats = {name: each.heat for name, each in capabilities.items() if each.heat}
    missing_kw = sum(each.min_kw if isinstance(each, HeatNeed) else -each.max_kw for each in heats.values())
    if missing_kw <= 0:
        return capabilities
    led = dict(capabilities)
    for name in sorted(heats, key=rank):
        unit, heat = capabilities[name], heats[name]
        if missing_kw > 1e-9 * unit.max_kw and isinstance(heat, HeatSupply) and heat.per_kw and unit.can_run:
            min_kw = min(max(missing_kw / heat.per_kw, unit.min_kw), unit.max_kw)
            led[name] = unit._replace(min_kw=min_kw, can_rest=False)
            missing_kw -= heat.per_kw * min_kw
    return led
