"""Wires the plant, the controller and the recorder into a mosaik world, and runs it."""

import asyncio
import gc
import signal
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import mosaik
from threadpoolctl import threadpool_limits

from gridchorus.checkpoints import Checkpoints
from gridchorus.controllers.simulator import ControllerSimulator
from gridchorus.scenarios.loading import Inputs
from gridchorus.scenarios.schema import Scenario, UnitId
from gridchorus.simulators.devices import DEVICES
from gridchorus.simulators.grid import GridSimulator
from gridchorus.simulators.protection import open_at_start
from gridchorus.simulators.recorder import RecorderSimulator, Rows
from gridchorus.simulators.surroundings import SurroundingsSimulator
from gridchorus.simulators.units import Device, DeviceContext, UnitSimulator
from gridchorus.stepping import SOLE

_SIMULATORS = (SurroundingsSimulator, UnitSimulator, ControllerSimulator, GridSimulator, RecorderSimulator)


class _Stopped(Exception):
    """Carries Ctrl-C out of mosaik's event loop as an ordinary error, between two steps."""


def import_plant_libraries(scenario: Scenario) -> None:
    """pandapower takes seconds to import, which only grids with lines need and no loop's timing should hold."""
    if scenario.network.branches:
        import_module("pandapower")


def simulate(inputs: Inputs, write: Callable[[Rows], None], checkpoints: Checkpoints) -> None:
    """Run the closed loop from the checkpoints' first step, handing each finished step's rows to `write`."""
    stop = threading.Event()

    def write_or_stop(rows: Rows) -> None:
        write(rows)
        if stop.is_set():
            raise _Stopped

    def run_world() -> None:
        config: Any = {each.__name__: {"python": f"{each.__module__}:{each.__name__}"} for each in _SIMULATORS}
        # The runner cancels the other simulators' tasks when one of them raises.
        with asyncio.Runner() as runner:
            runner.run(_run(config, inputs, write_or_stop, checkpoints))

    # The matrices are small, so BLAS threads only get in each other's way.
    with threadpool_limits(1), _seldom_collecting(), _interrupt_sets(stop):
        try:
            _outside_any_event_loop(run_world)
        except _Stopped:
            raise KeyboardInterrupt from None


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """A step makes many short-lived objects, and each full collection walks every compiled problem."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000, *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def _interrupt_sets(stop: threading.Event) -> Iterator[None]:
    """The first Ctrl-C lets the step finish; the second does not."""

    def handle(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _outside_any_event_loop(function: Callable[[], None]) -> None:
    """A notebook's thread already runs an event loop, and mosaik needs its own."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        with ThreadPoolExecutor(1) as executor:
            return executor.submit(function).result()
    return function()


async def _run(config: Any, inputs: Inputs, write: Callable[[Rows], None], checkpoints: Checkpoints) -> None:
    clock = inputs.scenario.time
    # With its cache, mosaik 3.6 loses initial data.
    async with mosaik.AsyncWorld(
        config,
        cache=False,
        time_resolution=clock.step.total_seconds(),
        skip_greetings=True,
        configure_logging=False,
    ) as world:
        await _wire(world, inputs, write, checkpoints)
        # One time more than there are steps, in which the units finish the last one.
        await world.run(until=clock.steps - checkpoints.first_step + 1, print_progress=False, lazy_stepping=False)


async def _wire(world: Any, inputs: Inputs, write: Callable[[Rows], None], checkpoints: Checkpoints) -> None:
    scenario = inputs.scenario
    microgrids, units = list(scenario.microgrids), [unit_id for unit_id, _ in scenario.units()]

    async def start(simulator: type, name: str, entities: dict[str, Sequence[Hashable]], **parameters: Any) -> dict:
        factory = await world.start(simulator.__name__, name, checkpoints=checkpoints, **parameters)
        created: dict[Hashable, Any] = {}
        for model, keys in entities.items():
            if keys:
                created.update(zip(keys, await getattr(factory, model).create(len(keys), keys=keys), strict=True))
        return created

    def connect_to_next_step(source: Any, target: Any, attribute: str, target_attribute: str | None = None) -> None:
        world.connect_one(source, target, attribute, target_attribute, time_shifted=True, initial_data=None)

    surroundings = await start(SurroundingsSimulator, "surroundings", {"Surroundings": [SOLE]}, inputs=inputs)
    by_kind: dict[str, dict[UnitId, Device]] = defaultdict(dict)
    for unit_id, spec in scenario.units():
        by_kind[spec.type][unit_id] = DEVICES[type(spec)](spec, DeviceContext(unit_id, inputs))
    plant: dict[Hashable, Any] = {}
    for kind, devices in by_kind.items():
        plant |= await start(UnitSimulator, kind, {"Unit": list(devices)}, devices=devices, steps=scenario.time.steps)
    controller = await start(
        ControllerSimulator,
        "controller",
        {"Operator": [SOLE], "Microgrid": microgrids, "Unit": units},
        scenario=scenario,
    )
    grid = await start(
        GridSimulator,
        "grid",
        {"Grid": [SOLE], "Connection": microgrids, "Terminal": units},
        scenario=scenario,
    )
    log = await start(
        RecorderSimulator, "recorder", {"Log": [SOLE, *microgrids, *units]}, scenario=scenario, write=write
    )

    world.connect(surroundings[SOLE], controller[SOLE], "expected_conditions", "silent", ("expected_prices", "prices"))
    world.connect(surroundings[SOLE], grid[SOLE], "conditions", "prices")
    if scenario.services.duties():
        world.connect(surroundings[SOLE], controller[SOLE], "duties")
        world.connect(surroundings[SOLE], grid[SOLE], "duties", "called_kw")
    if scenario.plans_futures:
        world.connect(surroundings[SOLE], controller[SOLE], "futures")
    if scenario.upstream:
        world.connect(controller[SOLE], grid[SOLE], "tap")
    if scenario.protection:
        tripped = open_at_start(checkpoints.initial.get("grid"))
        world.connect_one(grid[SOLE], controller[SOLE], "open_until", time_shifted=True, initial_data=tripped)
    if scenario.network.loads or scenario.network.generators:
        world.connect(surroundings[SOLE], controller[SOLE], "expected_customers")
        world.connect(surroundings[SOLE], grid[SOLE], "customers")
        world.connect(controller[SOLE], grid[SOLE], "caps")
    connect_to_next_step(controller[SOLE], log[SOLE], "record", "controller")
    connect_to_next_step(surroundings[SOLE], log[SOLE], "forecasts")
    connect_to_next_step(grid[SOLE], log[SOLE], "record")
    for name in microgrids:
        world.connect(controller[name], grid[name], "agreement")
        connect_to_next_step(grid[name], log[name], "record")
    for unit in units:
        world.connect(plant[unit], controller[unit], "report")
        world.connect(plant[unit], grid[unit], "capability")
        world.connect(controller[unit], grid[unit], "setpoint")
        connect_to_next_step(grid[unit], plant[unit], "dispatch")
        world.connect(plant[unit], log[unit], "record")
