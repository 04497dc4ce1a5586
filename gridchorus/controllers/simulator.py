"""The mosaik simulator that hosts the controller."""

from time import perf_counter
from typing import ClassVar

from gridchorus.controllers.base import Observation
from gridchorus.controllers.supervision import build_controller
from gridchorus.messages import Customers, Outlook, Prices
from gridchorus.scenarios.schema import Scenario
from gridchorus.stepping import SOLE, StepSimulator, Values


class ControllerSimulator(StepSimulator):
    MODELS: ClassVar = {
        "Operator": ["lines_out", "prices", "expected_customers", "caps", "record"],
        "Microgrid": ["agreement"],
        "Unit": ["report", "setpoint"],
    }

    def prepare(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._controller = build_controller(scenario)

    def advance(self, step: int, received: Values) -> Values:
        if step == self._scenario.time.steps:
            return {}
        began = perf_counter()
        decision = self._controller.decide(self._observe(received))
        record = decision.record._replace(seconds=perf_counter() - began)
        outputs: Values = {SOLE: {"record": record, "caps": decision.caps}}
        for name, orders in decision.orders.items():
            outputs[name] = {"agreement": orders.agreement}
            for unit, setpoint in orders.setpoints.items():
                outputs[name, unit] = {"setpoint": setpoint}
        return outputs

    def _observe(self, received: Values) -> Observation:
        """Where data end, the horizon ends with the shortest forecast."""
        prices, customers = received[SOLE]["prices"], received[SOLE].get("expected_customers")
        reports = {
            name: {unit: received[name, unit]["report"] for unit in microgrid.units}
            for name, microgrid in self._scenario.microgrids.items()
        }
        outlooks = [each for own in reports.values() for each in own.values() if isinstance(each, Outlook)]
        series = [*(outlook.values_kw for outlook in outlooks), *(prices or ()), *(each.T for each in customers or ())]
        steps = min(map(len, series), default=self._scenario.horizon_steps)
        if steps < self._scenario.horizon_steps:
            prices = prices and Prices(*(each[:steps] for each in prices))
            customers = customers and Customers(*(each[:, :steps] for each in customers))
            for own in reports.values():
                own |= {
                    unit: Outlook(each.values_kw[:steps]) for unit, each in own.items() if isinstance(each, Outlook)
                }
        return Observation(steps, received[SOLE]["lines_out"], prices, reports, customers)
