"""A microgrid that cannot negotiate holds its last agreement, and the others count on that."""

from functools import cache
from math import nan

from gridchorus.controllers.agents import MicrogridAgent
from gridchorus.controllers.base import REACTIVE, Instructions, Observation, Orders
from gridchorus.controllers.setting import Setting
from gridchorus.scenarios.schema import Microgrid
from gridchorus.scenarios.units import Load


class SilentMicrogrids:
    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._agent_for = cache(lambda name: MicrogridAgent(name, setting))

    def add_orders(self, schedule: list[Instructions], observation: Observation) -> None:
        """Each plans alone."""
        for name in sorted(observation.silent):
            agent = self._agent_for(name)
            agent.observe(observation.reports[name], observation.futures_of(name))
            active = {key: each for key, each in agent.formulation.shared.items() if key.product != REACTIVE}
            data = agent.problem.holding(agent.data, list(active.values()), observation.held_kw(list(active)))
            agent.solver.load(data)
            plan = agent.problem.make_physical(agent.solver, data, agent.solver.minimise()).x
            for lead, instructions in enumerate(schedule):
                # Reactive power is left to the plant's balancing, so that no load is shed for its sake.
                left_kvar = [observation.agreed_kw.get(key, ()) for key in agent.keys if key.product == REACTIVE]
                held_kvar = sum(each[lead] if lead < len(each) else nan for each in left_kvar) if left_kvar else nan
                orders = agent.orders(plan, agent.shared_kw(plan), lead)
                instructions.orders[name] = orders._replace(
                    agreement=orders.agreement._replace(silent=True, import_kvar=held_kvar)
                )


def without_planned_shedding(orders: Orders, microgrid: Microgrid) -> Orders:
    """It is still connected, so the grid may well supply what it cannot. If not, the plant sheds."""
    setpoints = {
        name: setpoint._replace(held_back=False, parts_kw=())
        if setpoint.held_back and (setpoint.parts_kw or isinstance(microgrid.units[name], Load))
        else setpoint
        for name, setpoint in orders.setpoints.items()
    }
    return orders._replace(setpoints=setpoints)
