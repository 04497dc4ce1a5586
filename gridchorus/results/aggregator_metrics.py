from typing import Any

from gridchorus.results.folder import Run
from gridchorus.scenarios.schema import Scenario


def aggregator_summary(run: Run, scenario: Scenario) -> dict[str, Any]:
    return {}
