from collections.abc import Iterator

from gridchorus.results.folder import Run
from gridchorus.results.style import Drawing, Timeline
from gridchorus.scenarios.schema import Scenario


def draw_stochastic(run: Run, scenario: Scenario, timeline: Timeline) -> Iterator[Drawing]:
    yield from ()
