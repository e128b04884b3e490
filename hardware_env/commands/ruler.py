"""`magswarm rig ruler`."""

import contextlib
import math
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from typer import Option

from hardware_env.drivers.boards import driver_factory
from hardware_env.drivers.checked import CheckedDriver
from hardware_env.errors import SafetyStop
from hardware_env.layout import Layout
from hardware_env.virtual.rig import VirtualRig
from hardware_env.wiring import (
    BackendOption,
    DriverOption,
    PortsOption,
    RigChoice,
    RigSeedOption,
    RoughOption,
    TaskOption,
    Wiring,
)
from magswarm_env import Task, get_task
from magswarm_env.base.checks import InputError, choose
from magswarm_env.base.files import writable_folder

_STEP = 0.05  # [m]
_DWELL = 4.0  # [s] at each distance


class _Station(NamedTuple):
    """A `length` by the ruler, and the sensor's `readings` there [m]."""

    length: float
    readings: list[float]


def _lengths(task: Task, layout: Layout, sensor: int) -> list[float]:
    """From a centimetre short of contact to beyond all that the task and its calibration reach [m]."""
    edge = task.edges[layout.edges[sensor]]
    contact = task.bodies[edge.first].hull + task.bodies[edge.second].hull
    along = math.sqrt(max(contact**2 - layout.beside[sensor] ** 2, 0))
    nearest = max(round(along + 0.01, 2), _STEP)
    return np.arange(nearest, layout.furthest[sensor] + 0.02 + _STEP, _STEP).round(3).tolist()


def _by_hand(task: Task, wiring: Wiring, body: int, lengths: list[float]) -> Iterator[_Station]:
    """Of the sensor on that `body`."""
    factory = driver_factory(task, wiring.ports, wiring.driver)
    print("The coils stay off. Measure along the track, from centre to centre.", file=sys.stderr)
    for length in lengths:
        print(f"Hold the bodies {length * 1e3:g} mm apart, and press Enter. ", end="", file=sys.stderr, flush=True)
        if not sys.stdin.readline():
            raise InputError("standard input has ended: a person must set each distance, and press Enter")
        with contextlib.closing(CheckedDriver(factory, task)) as driver:
            driver.stop()
            driver.synchronise()
            holds = [driver.read(driver.clock() + task.hold) for _ in range(round(_DWELL / task.hold))]
        yield _Station(length, [each.length for hold in holds for each in hold.ranges if each.body == body])


def ruler_command(
    task: TaskOption = "TrackNear-v0",
    backend: BackendOption = None,
    port: PortsOption = None,
    driver: DriverOption = None,
    rig_seed: RigSeedOption = 0,
    rough: RoughOption = False,
    edge: Annotated[str | None, Option(help="Whose sensor, such as 1-2. Default: the first.")] = None,
    out: Annotated[Path, Option(metavar="FILE", help="The table to write.")] = Path("ruler.csv"),
) -> None:
    chosen = get_task(task)
    choice = RigChoice(backend, [chosen], port, None, rig_seed, driver=driver, rough=rough)
    layout = Layout(chosen)
    if not layout.labels:
        raise InputError(f"{chosen.name} has no range sensor")
    sensor = layout.labels.index(choose("edge", edge or layout.labels[0], layout.labels))
    if out.exists():
        raise InputError(f"{out} exists: give another --out")
    writable_folder(out.parent)
    lengths = _lengths(chosen, layout, sensor)
    with choice.open(chosen) as rig:
        if isinstance(rig, VirtualRig):
            count = round(_DWELL / chosen.sensors.range_period)
            stations: Iterator[_Station] = (
                _Station(length, rig.ruler_readings(sensor, length, count)) for length in lengths
            )
        else:
            stations = _by_hand(chosen, rig, layout.sensor_bodies[sensor], lengths)
        for length, readings in stations:
            if not readings:
                raise SafetyStop(f"the range sensor of {layout.labels[sensor]} gives no reading at {length * 1e3:g} mm")
            with out.open("a", encoding="utf-8") as file:  # what has been measured outlasts an interruption
                file.write("" if file.tell() else "ruler [mm],reading [mm]\n")
                file.writelines(f"{length * 1e3:g},{reading * 1e3:g}\n" for reading in readings)
            print(f"at {length * 1e3:g} mm it reads {statistics.median(readings) * 1e3:.0f} mm", flush=True)
    print(f"ruler table: {out}")
