"""Closes the power balance of one island, losses included."""

from collections.abc import Mapping, Sequence

from gridchorus.balancing import Busbar, sacrifice, supply
from gridchorus.messages import Role
from gridchorus.scenarios.grid import Upstream


class Island:
    """Connected buses with microgrids that have each done what they can for themselves."""

    def __init__(self, buses: Sequence[str], busbars: Mapping[str, Busbar], upstream: Upstream | None) -> None:
        self.buses = buses
        self.busbars = busbars
        self.upstream = upstream
        self.upstream_kw = 0.0
        self.forming = None if upstream else _most_headroom(busbars)
        resources = [each for busbar in busbars.values() for each in (*busbar.resources.values(), busbar.dump)]
        self._starting_kw = [(resource, resource.p_kw) for resource in resources]

    @property
    def live(self) -> bool:
        return self.upstream is not None or self.forming is not None

    def settle(self, losses_kw: float) -> None:
        """Find the rest of the power. Starts afresh, so that it can be repeated with better losses."""
        for resource, p_kw in self._starting_kw:
            resource.p_kw = p_kw
        busbars = list(self.busbars.values())
        missing_kw = losses_kw + sum(busbar.import_kw for busbar in busbars)
        if self.upstream:
            lowest_kw, highest_kw = self.upstream.import_range_kw
            self.upstream_kw = min(max(missing_kw, lowest_kw), highest_kw)
            missing_kw -= self.upstream_kw
        elif self.forming is not None:
            missing_kw = supply([self.busbars[self.forming]], missing_kw)
        if missing_kw:
            sacrifice(busbars, supply(busbars, missing_kw))


def _most_headroom(busbars: Mapping[str, Busbar]) -> str | None:
    """Among the microgrids that have a source at all."""
    headroom_kw = {
        name: min(busbar.room_kw(+1), busbar.connection_room_kw(+1))
        for name, busbar in busbars.items()
        if any(
            resource.on and resource.capability.role is not Role.LOAD and resource.capability.max_kw > 0
            for resource in busbar.resources.values()
        )
    }
    return max(headroom_kw, key=headroom_kw.__getitem__, default=None)
