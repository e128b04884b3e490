"""Drawn faults of a sensor on the rough rig, and its healthy episodes: `python -m benchmarks.sensor_faults`.

A seed draws the rig, the task, the policy, and the fault with its sensor, its time and its size. Seeds under 4,000 and
from 100,000 up were used in designing the screen.
"""

import argparse
import collections
import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

import baselines
import hardware_env
from hardware_env import CoilCommand, RangeReading, Readings, RigError, VirtualRig
from hardware_env.drivers.boards import Boards
from hardware_env.layout import Layout, clearance
from magswarm_env import Task, get_task

TASKS = ("TrackNear", "BearingAngle", "Docking", "TrackDistance", "Triangle", "TrackFar")
POLICIES = ("exact-model", "pid", "noda-mmh", "kalman")
KINDS = ("garbage", "silent", "frozen", "flickering", "drifting", "shifted", "reversed", "swapped")
# A fault is evident once the sensor's error has, within a second, left the straight line of the second before by this
# many deviations of its noise. An error that is constant, or grows evenly, is what a body in another state would give.
EVIDENT = 12.0
_EVIDENT_AT_ONCE = ("garbage", "silent", "frozen")
_LATEST_ONSET = 25.0  # [s]
_WATCHED = 40.0  # [s] after the onset
_FROM_THE_START = 0.2  # the share of faults that are there at the first reading
_TOUCHING = 5e-4  # [m]


class Fault(NamedTuple):
    """It strikes a `channel`, which counts the ranges and then the angles, at `onset` [s] into the run.

    `size` is in deviations of the sensor's noise: of a shift, or of a second's drift.
    """

    kind: str
    channel: int
    onset: float
    size: float


_NO_FAULT = Fault("silent", channel=0, onset=math.inf, size=0.0)


class Trial(NamedTuple):
    """What came of a run. Times are in seconds.

    Attributes:
        stop: The message of the error that ended it, or the name of its ending.
        is_named: Whether that names a sensor that has failed.
        lasted: From the fault's onset until the coils are last on.
        delay: The same from the evidence; NaN if the run ended before the fault was evident.
        pressing: For which the coils were on while two bodies touched.
        gap: The least that was truly left between two bodies [m].
    """

    seed: int
    task: str
    fault: Fault | None
    stop: str
    is_named: bool
    lasted: float
    delay: float
    pressing: float
    gap: float


class Spoiled(Boards):
    """Our boards, with a `fault` between a sensor and the host. It notes when the coils were on."""

    def __init__(self, task: Task, rig: VirtualRig, fault: Fault, random: np.random.Generator) -> None:
        super().__init__(task, rig.ports)
        self._rig = rig
        self._fault = fault
        self._random = random
        self.began = math.inf
        self._watched = math.inf  # from when a bend counts: a fault before the coils are armed has no onset to show
        self._camera = self.marker
        self.marker = self._marker
        self._latest: dict[int, float] = {}  # each channel's last sound reading
        self._at_onset = math.nan
        self._true_at_onset = math.nan
        self._errors: collections.deque[tuple[float, float]] = collections.deque(maxlen=100)
        self.evident = math.nan
        self.last_on = -math.inf
        self.pressing = 0.0
        self.gap = math.inf

    def synchronise(self) -> None:
        super().synchronise()
        self.began = min(self.began, self.clock() + self._fault.onset)

    def arm(self, epoch: float) -> None:
        super().arm(epoch)
        self._watched = self.began + 2 * (self.began < epoch)

    def drive(self, command: CoilCommand) -> list[float]:
        gap = float(clearance(self._task, self._rig.state.position).min())
        self.gap = min(self.gap, gap)
        if command.currents.any():
            self.last_on = command.end
            self.pressing += self._task.hold * (gap < _TOUCHING)
        return super().drive(command)

    def read(self, when: float) -> Readings:
        found = super().read(when)
        channels = self._layout.sensor_bodies
        ranges = [each._replace(length=self._spoil(channels.index(each.body), *each[1:])) for each in found.ranges]
        return found._replace(ranges=[RangeReading(*each[:2], float(np.clip(each.length, 0, 8))) for each in ranges])

    def _marker(self, body: int) -> float | None:
        assert self._camera
        angle = self._camera(body)
        return None if angle is None else self._spoil(len(self._layout.edges), self.clock(), angle)

    def _truth(self, channel: int) -> float:
        state = self._rig.state
        rotations = state.rotation[self._layout.turners]
        return np.r_[self._layout.lengths(state.position[:, 0]), np.arctan2(*rotations[:, 1::-1, 0].T)][channel]

    def _spoil(self, channel: int, time: float, value: float) -> float:
        fault = self._fault
        self._latest[channel] = value
        if time < self.began or (channel != fault.channel and fault.kind != "swapped"):
            return value
        sensors = self._task.sensors
        is_range = channel < len(self._layout.edges)
        true = self._truth(channel)
        distance = math.hypot(true, self._layout.beside[channel]) if is_range else 0.0
        noise = float(np.interp(distance, *np.transpose(sensors.range_noise))) if is_range else sensors.marker_noise
        if math.isnan(self._at_onset):
            self._at_onset, self._true_at_onset, self._noise = value, true, noise
            self._errors.extend([(time - 1e-6, 0.0)] * (fault.onset > 0))
        step = sensors.range_step if is_range else noise / 4
        shift = fault.size * self._noise * (time - self.began if fault.kind == "drifting" else 1)
        moved = true - self._true_at_onset
        reading, error = {
            "garbage": (self._random.uniform(*((0.03, 2.0) if is_range else (-math.pi, math.pi))), 0.0),
            "silent": (math.nan, 0.0),
            "frozen": (self._at_onset, 0.0),
            "flickering": (self._at_onset + step * self._random.integers(-1, 2), moved),
            "drifting": (value + shift, shift),
            "shifted": (value + shift, shift),
            "reversed": (2 * self._at_onset - value, 2 * moved),
            "swapped": (self._latest.get(1 - channel, value), self._truth(-1 - channel) - true),
        }[fault.kind]
        if channel == fault.channel:
            self._note(time, error / noise)
        return float(reading)

    def _note(self, time: float, error: float) -> None:
        self._errors.append((time, error))
        earlier, last, now = np.interp([time - 2, time - 1, time], *np.transpose(self._errors))
        is_bent = time > self._watched and abs(now - 2 * last + earlier) > EVIDENT
        if math.isnan(self.evident) and (self._fault.kind in _EVIDENT_AT_ONCE or is_bent):
            self.evident = time


def _known(task: Task, rig: VirtualRig) -> Task:
    """As after a calibration with a ruler."""
    lengths = np.linspace(0.1, 0.8, 8).tolist()
    curves = [[(x + rig.hidden.bias(s, x), rig.hidden.bias(s, x)) for x in lengths] for s in range(len(task.edges))]
    return task.replace(sensors=task.sensors.replace(range_bias=curves))


@functools.cache
def _policy(name: str, task: str) -> Any:
    return baselines.make(name, task)


def _fly(env: Any, policy: Any, seed: int, home: bool, seconds: float) -> str:
    """How the episode ends."""
    try:
        observation, info = env.reset(seed=seed, options={"home": home})
        state = None
        while info["ending"] == 0 and env.unwrapped.elapsed < seconds:
            action, state = policy.predict(observation, state)
            observation, _, _, _, info = env.step(action)
    except RigError as error:
        return str(error)
    return info.get("reason", "horizon")


@contextlib.contextmanager
def _setting(name: str, seed: int, random: np.random.Generator) -> Iterator[tuple[Task, VirtualRig, Any]]:
    """Half of the rigs have been calibrated."""
    with VirtualRig(name, seed, lockstep=True, rough=True) as rig:
        task = get_task(name)
        is_known = random.random() < 0.5 and task.edge_slides.any()
        yield _known(task, rig) if is_known else task, rig, _policy(str(random.choice(POLICIES)), name)


def faulty(seed: int) -> Trial:
    random = np.random.default_rng([seed, 1])
    kind = KINDS[seed % len(KINDS)]
    name = "Triangle" if kind == "swapped" else str(random.choice(TASKS))  # it alone has two sensors of a kind
    with _setting(name, seed, random) as setting:
        return _with_fault(seed, kind, random, *setting)


def _with_fault(seed: int, kind: str, random: np.random.Generator, task: Task, rig: VirtualRig, policy: Any) -> Trial:
    layout = Layout(task)
    names = [f"range sensor of body {i}" for i in layout.sensor_bodies] + [
        f"marker of body {i}" for i in layout.turners
    ]
    fault = Fault(
        kind=kind,
        channel=int(random.integers(len(names))),
        onset=random.uniform(0, _LATEST_ONSET) * (random.random() > _FROM_THE_START),
        size=int(random.choice([-1, 1])) * math.exp(random.uniform(math.log(1), math.log(100))),
    )
    driver = Spoiled(task, rig, fault, random)
    with hardware_env.make(task, driver=lambda task: driver) as env:
        stop = _fly(env, policy, seed, False, fault.onset + _WATCHED)
    is_named = any(name in stop for name in (names if kind == "swapped" else [names[fault.channel]]))
    since = min(driver.last_on, driver.clock()) - np.array([driver.began, driver.evident])
    lasted, delay = np.maximum(since, 0).tolist()
    return Trial(seed, task.name, fault, stop, is_named, lasted, delay, driver.pressing, driver.gap)


def healthy(seed: int) -> Trial:
    """One episode in ten begins with a `reset` that drives the bodies to its start."""
    random = np.random.default_rng([seed, 2])
    name = TASKS[seed % len(TASKS)]
    with _setting(name, seed, random) as (task, rig, policy):
        driver = Spoiled(task, rig, _NO_FAULT, random)
        with hardware_env.make(task, driver=lambda task: driver) as env:
            stop = _fly(env, policy, seed, random.random() < 0.1, math.inf)
    is_named = "sensor" in stop or "marker" in stop
    return Trial(seed, name, None, stop, is_named, math.nan, math.nan, driver.pressing, driver.gap)


def fault_table(trials: Sequence[Trial]) -> Iterator[str]:
    yield "| fault | drawn | stopped by name | median time | evident | late | slowest | touched | longest push |"
    for kind in KINDS:
        own = [each for each in trials if each.fault and each.fault.kind == kind]
        lasted = [each.lasted for each in own if each.is_named]
        delays = [each.delay for each in own if not math.isnan(each.delay)]
        stopped = len(lasted), f"{np.median(lasted or [0]):.1f} s"
        evident = len(delays), sum(delay > 1 for delay in delays), f"{max(delays, default=0):.2f} s"
        contacts = sum(each.pressing > 0 for each in own), f"{max(each.pressing for each in own):.1f} s"
        yield "| " + " | ".join(map(str, (kind, len(own), *stopped, *evident, *contacts))) + " |"


def _is_amiss(trial: Trial) -> bool:
    return trial.delay > 1 or trial.pressing > 1 or not (trial.is_named or math.isnan(trial.delay))


def _run(trial: Callable[[int], Trial], seeds: range, is_notable: Callable[[Trial], bool]) -> list[Trial]:
    trials = []
    for seed in seeds:
        trials.append(trial(seed))
        if is_notable(trials[-1]):
            print(trials[-1], flush=True)
    return trials


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--healthy", type=int, default=1000)
    parser.add_argument("--first", type=int, default=4000)
    given = parser.parse_args()
    if found := _run(faulty, range(given.first, given.first + given.faults), _is_amiss):
        print("\n".join(fault_table(found)))
    seeds = range(given.first, given.first + given.healthy)
    found = _run(healthy, seeds, lambda trial: trial.stop != "horizon" or trial.pressing > 0)
    guarded = [each.gap for each in found if each.stop == "collision"]
    stopped = sum(each.stop != "horizon" for each in found) - len(guarded)
    print(
        f"Of {len(found)} healthy episodes, {stopped} were stopped, and {sum(e.pressing > 0 for e in found)} touched."
    )
    print(f"{len(guarded)} more were ended before a contact, with at most {1e3 * max(guarded, default=0):.0f} mm left.")
