"""The steps of the check, in their order. Each rests on those before it."""

import contextlib
import math
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from hardware_env.check.coils import Verdict, check_coils, check_expiry
from hardware_env.check.pushes import Bench, Push, Recording, continuous, without_drift
from hardware_env.drivers.boards import Boards, driver_factory
from hardware_env.errors import RigError
from hardware_env.firmware.device import SECOND, WATCHDOG
from hardware_env.layout import clearance
from hardware_env.wiring import Wiring
from magswarm_env import Task
from magswarm_env.base.checks import InputError, positive_number

STRENGTH = 0.4  # of the peak current, and so a sixth of the peak force and heat
_STILL_HOLDS = 32
_WORST_SKEW = 0.025  # [s] a USB adapter may add 16 ms to one link; this much costs a fifth of the force
_WORST_NOISE = 3.0  # times the task's


class StepFinding(NamedTuple):
    """What one `step` found."""

    step: str
    verdict: Literal["ok", "FAILED", "skipped"]
    text: str


class _Check:
    """Each public method is a step."""

    _still: Recording
    _pushes: list[Push]

    def __init__(self, bench: Bench, ports: Sequence[str]) -> None:
        self._bench = bench
        self._ports = ports

    def link(self) -> Verdict:
        with self._bench.opened() as plant:
            driver = plant.driver
        left = (self._bench.layout.lead_over(driver.round_trip) / SECOND - driver.round_trip) * 1e3
        trip = f"a round trip of {driver.round_trip * 1e3:.0f} ms leaves a policy {left:.0f} ms"
        return Verdict(True, f"the rig answers as {driver.backend}; {trip}")

    @contextlib.contextmanager
    def _boards(self) -> Iterator[Boards]:
        with contextlib.closing(Boards(self._bench.task, self._ports)) as boards:
            try:
                boards.synchronise()
                yield boards
            finally:
                boards.stop()

    def clock(self) -> Verdict:
        if self._ports:
            with self._boards() as boards:
                skews = np.abs(boards.skews())
            if skews.max() > _WORST_SKEW:
                apart = f"the clocks of bodies 0 and {skews.argmax()} are {skews.max() * 1e3:.0f} ms apart"
                return Verdict(False, f"{apart}: each must get the same edge of the pulse, over a like link")
        with self._bench.opened() as plant:
            driver = plant.driver
            driver.stop()
            driver.synchronise()
            if driver.backend != "hardware":  # it may run in lockstep
                return Verdict(True, "it is synchronised; a virtual rig's rate is not checked")
            rates = []
            for _ in range(5):
                driver.read(0.0)
                first = driver.clock()
                began = time.perf_counter()
                driver.read(first + 0.3)
                rates.append((driver.clock() - first) / (time.perf_counter() - began))
        rate = statistics.median(rates)
        if not 0.67 < rate < 1.5:
            return Verdict(False, f"the rig's clock runs at {rate:.3g} times this computer's: it must count seconds")
        return Verdict(True, "it is synchronised, and counts seconds")

    def sensors(self) -> Verdict:
        bench = self._bench
        layout = bench.layout
        self._still = still = bench.run(Push(0, (0, 0), 0, 0), [0.0] * _STILL_HOLDS)
        names = [f"range {label}" for label in layout.labels] + [f"angle {body}" for body in layout.turners]
        told = []
        for channel, (name, expected) in enumerate(zip(names, bench.noise(still), strict=True)):
            is_range = channel < len(layout.edges)
            unit, scale = (" mm", 1e3) if is_range else ("°", math.degrees(1))
            readings = continuous(still.readings[:, channel])
            if (share := np.mean(~np.isnan(readings))) < 0.7:
                return Verdict(False, f"{name} has a reading in only {share:.0%} of the holds")
            noise = float(np.std(without_drift([readings[:, None]])))
            told.append(f"{name} reads {np.nanmedian(readings) * scale:.0f} ± {noise * scale:.1f}{unit}")
            if noise > _WORST_NOISE * expected:
                return Verdict(False, f"{told[-1]}, which is {noise / expected:.0f} times the task's noise")
            if is_range and np.nanmedian(readings) > 2 * layout.furthest[channel]:
                return Verdict(
                    False, f"{told[-1]}, far beyond the task's start: it misses its target, or is in another unit"
                )
        if len(layout.edges) and clearance(bench.task, np.median(still.positions, axis=0)).min() < 0:
            return Verdict(False, f"{', '.join(told)}, which is less than contact: it must be from centre to centre")
        ruler = "; compare that with a ruler" * bool(len(layout.edges))
        return Verdict(True, f"{', '.join(told)}, with {still.outliers} wild readings{ruler}")

    def schedule(self) -> Verdict:
        late = f"{self._still.misses} of {_STILL_HOLDS} commands were late"
        if self._still.misses > _STILL_HOLDS / 4:
            return Verdict(False, f"{late}: the link is slower than the driver's round_trip, or this computer is busy")
        return Verdict(True, late)

    def coils(self) -> Verdict:
        self._pushes = self._bench.plan(self._still)
        if not self._pushes:
            return Verdict(False, "no sensor of this task can see a push")
        return check_coils(self._bench, self._pushes)

    def watchdog(self) -> Verdict:
        if self._ports:
            with self._boards() as boards:
                unguarded = boards.unguarded()
            for body in unguarded:
                return Verdict(False, f"body {body} did not stop itself after {WATCHDOG / SECOND:g} s without the host")
        return check_expiry(self._bench, min(self._pushes, key=lambda push: push.holds))


def check_rig(
    task: Task, wiring: Wiring, strength: float = STRENGTH, release: Callable[[], object] = lambda: None
) -> Iterator[StepFinding]:
    """Each step's finding as it is made. Those after a failure are skipped, so no current flows before it is safe.

    Args:
        strength: The share of the peak current that the coils get.
        release: Is called before each push, for a person to put the bodies at their start and let go.
    """
    if positive_number("strength", strength) > 1:
        raise InputError(f"strength is a share of the peak current, up to 1; got {strength:g}")
    bench = Bench(task, driver_factory(task, wiring.ports, wiring.driver), wiring.marker, strength, release)
    check = _Check(bench, wiring.ports)
    failed = ""
    for step in (check.link, check.clock, check.sensors, check.schedule, check.coils, check.watchdog):
        if failed:
            yield StepFinding(step.__name__, "skipped", f"put the {failed} right first")
            continue
        try:
            verdict = step()
        except (RigError, InputError) as error:
            verdict = Verdict(False, str(error))
        failed = "" if verdict.sound else step.__name__
        yield StepFinding(step.__name__, "ok" if verdict.sound else "FAILED", verdict.text)
