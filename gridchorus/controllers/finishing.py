"""The last touches to a microgrid's orders, in the step in which they are carried out."""

from typing import Any

from gridchorus.controllers.base import Orders
from gridchorus.controllers.fallback import fall_back
from gridchorus.scenarios.schema import Microgrid
from gridchorus.scenarios.units import Load


def finished(orders: Orders, microgrid: Microgrid, reports: dict[str, Any]) -> Orders:
    agreement = orders.agreement
    if orders.relaxed:
        orders = Orders(
            agreement, fall_back(microgrid, reports, orders.setpoints, agreement.import_kw, agreement.link_kw)
        )
    return without_planned_shedding(orders, microgrid) if agreement.silent else orders


def without_planned_shedding(orders: Orders, microgrid: Microgrid) -> Orders:
    """It is still connected, so the grid may well supply what it cannot. If not, the plant sheds."""
    setpoints = {
        name: setpoint._replace(held_back=False, parts_kw=())
        if setpoint.held_back and (setpoint.parts_kw or isinstance(microgrid.units[name], Load))
        else setpoint
        for name, setpoint in orders.setpoints.items()
    }
    return orders._replace(setpoints=setpoints)
