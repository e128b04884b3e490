"""The physics of the virtual rig, and the hidden ways in which it is not the nominal task."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hardware_env.layout import Layout, bare, clearance, heading, microseconds
from magswarm_env import TASKS, Task
from magswarm_env.base.checks import Array
from magswarm_env.simulator.plant import Simulator
from magswarm_env.tasks import Body

# Amplitudes change, and boards act, on ticks; the waveform between them is integrated exactly. Each divides a second.
TICK = 15_625  # [µs]
_TICKS = (TICK, 10_000, 5000, 2500)
_TICKS_A_HOLD = 8  # at least
# A VL53L0X's reading less the distance, from the logs that gave the tasks' noise: distances, then biases [m].
_REAL_BIAS = ((0.1, 0.2, 0.4, 0.6, 0.8), (0.014, 0.014, 0.022, 0.022, 0.026))
_KEPT = 64  # ticks of history


@dataclass(frozen=True)
class Hidden:
    """What a seed draws, for checking a calibration. Arrays are (n,) unless stated.

    Attributes:
        thickness, height: Of every winding [m].
        coil_gain: True dipole over nominal, for a steady current in the x winding.
        across: The other windings' gain over that.
        lag: Inductance over resistance [s].
        mass_ratio: True mass and inertia over nominal.
        drag: [1/s].
        tilt, bump, wavelength, crest: Of the track's slope, a constant and a cosine: [N/kg] twice, then [m] twice.
        range_bias: (sensors,) [m]. On a rough rig it is that at 0.2 m or less, and `bias` gives the rest.
        dropouts: The share of range readings and of marker frames that fail.
        latency: Of the range sensors [s].
        pulse_offset: How late each board's pulse comes [s].
        crystal: Each board's relative error in rate.
        rough: Whether the bias grows with distance, and some readings are wild.
        link_delay: By which each reply is late [s].
    """

    thickness: float
    height: float
    coil_gain: Array
    across: Array
    lag: Array
    mass_ratio: Array
    drag: float
    tilt: float
    bump: float
    wavelength: float
    crest: float
    range_bias: Array
    dropouts: float
    latency: float
    pulse_offset: Array
    crystal: Array
    rough: bool = False
    link_delay: float = 0.0

    def bias(self, sensor: int, length: float) -> float:
        """What a sensor reads too much at a true `length` [m]."""
        growth = np.interp(length, *_REAL_BIAS) - _REAL_BIAS[1][0] if self.rough else 0.0
        return float(self.range_bias[sensor] + growth)

    def slope(self, x: float) -> float:
        """The steady acceleration at `x` on the track [N/kg]."""
        return self.tilt + self.bump * math.cos(2 * math.pi * (x - self.crest) / self.wavelength)

    def gain(self, body: int, other: int, carrier: float) -> float:
        """The acceleration of `body` under `other` over the nominal one, at `carrier` [rad/s], thickness aside."""
        pair = [body, other]
        return float(np.prod(self.coil_gain[pair] / np.hypot(1, carrier * self.lag[pair])) / self.mass_ratio[body])


def uncalibrated(task: Task) -> Task:
    """`task` with what a calibration sets taken back from the shipped task of its id, if there is one."""
    shipped = TASKS.get(task.id)
    if shipped is None or len(shipped.bodies) != len(task.bodies):
        return task
    bodies = tuple(
        body.model_copy(update={name: getattr(first, name) for name in ("mass", "inertia", "drag", "slope")})
        for body, first in zip(task.bodies, shipped.bodies, strict=True)
    )
    return task.replace(bodies=bodies, scenario=shipped.scenario)


def draw_hidden(task: Task, layout: Layout, random: np.random.Generator) -> Hidden:
    """The slope stays within the task's, which the coils can hold."""
    n = len(task.bodies)
    uniform = random.uniform
    slope = task.scenario.slope
    radius = next(float(np.min(body.coil.radius)) for body in task.bodies if not body.coil.magnet)
    return Hidden(
        thickness=uniform(0.08, 0.13) * radius,
        height=uniform(0.13, 0.27) * radius,
        coil_gain=uniform(0.88, 1.05, n),
        lag=uniform(1.5e-3, 2.5e-3, n),
        mass_ratio=uniform(0.95, 1.05, n),
        drag=uniform(0.005, 0.02),
        tilt=uniform(-0.6, 0.6) * slope,
        bump=uniform(0.1, 0.3) * slope,
        wavelength=uniform(0.3, 0.6),
        crest=uniform(0.0, 0.6),
        range_bias=uniform(0.008, 0.014, len(layout.edges)),
        dropouts=uniform(0.01, 0.03),
        latency=uniform(0.015, 0.045),
        pulse_offset=uniform(-0.5, 0.5, n) * task.scenario.clock_spread,
        crystal=uniform(-50e-6, 50e-6, n),
        across=uniform(0.99, 1.01, n),
    )


def roughened(hidden: Hidden, random: np.random.Generator) -> Hidden:
    """The same rig with a real sensor's bias, to within 2 mm, wild readings, and a link of two or three ticks."""
    bias = _REAL_BIAS[1][0] - random.uniform(0, 0.002, len(hidden.range_bias))
    return replace(hidden, rough=True, range_bias=bias, link_delay=int(random.integers(2, 4)) * TICK * 1e-6)


class Sighting(NamedTuple):
    """A sensor's true range along the track, and the distance that sets its noise [m]."""

    length: float
    distance: float


class _Wound(Body):
    """A body whose thick windings fill the former that the nominal hull allows for."""

    shell: float

    @property
    def hull(self) -> float:
        return self.shell


class World:
    """The resolved simulator, a tick at a time, with bumpers. The bodies stay put while `held`.

    Attributes:
        tick: [µs].
        ticks: How many have passed.
    """

    def __init__(self, task: Task, layout: Layout, hidden: Hidden, seed: int) -> None:
        self.tick = next(tick for tick in _TICKS if tick * _TICKS_A_HOLD <= microseconds(task.hold))
        self._seconds = seconds = self.tick * 1e-6
        task = bare(task)
        task = task.replace(bodies=tuple(body.replace(keep_out=None) for body in task.bodies))  # a rule, not a bumper
        bodies = []
        for body, ratio in zip(task.bodies, hidden.mass_ratio.tolist(), strict=True):
            wound = {"thickness": hidden.thickness, "height": hidden.height}
            coil = body.coil.model_copy(update={} if body.coil.magnet else wound)
            true = {"coil": coil, "mass": body.mass * ratio, "inertia": tuple(each * ratio for each in body.inertia)}
            bodies.append(_Wound.model_validate(dict(body) | true | {"drag": hidden.drag, "shell": body.hull}))
        sensors = task.sensors.model_copy(update={"range_period": seconds})
        true_task = task.replace(bodies=tuple(bodies), sensors=sensors, hold=seconds, horizon=1.0, mismatch=0)
        self._task = task
        self._layout = layout
        self._hidden = hidden
        self._simulator = Simulator(true_task, 1)
        self._lanes = np.arange(1)
        self._steps = np.zeros(1, np.int64)
        self._simulator.seed(0, seed)
        self._simulator.restart(self._lanes)
        self._states = self._simulator.path[0, 1]
        self._start = self._states.copy()
        self._x = self._states["position"][:, 0]
        self._slopes = self._simulator.drawn["slope"][0, :, 0]
        magnets = task.magnets.any(axis=(1, 2, 3))
        self._simulator.drawn["gain"][0, magnets] = hidden.coil_gain[magnets, None]
        self._gliders = layout.gliders.tolist()
        self._amplitudes = np.zeros((1, *task.action_shape[:3], 3))
        # A winding's dipole for a milliampere asked of it, as a phasor: (n, carriers).
        self._response = (hidden.coil_gain[:, None] / (1 + 1j * np.outer(hidden.lag, task.carriers)) / 1000).tolist()
        self._per_amp = (layout.per_amp * hidden.across[:, None] ** (np.arange(layout.axes) > 0)).tolist()
        self._history = np.zeros((_KEPT, len(bodies)), self._states.dtype)
        self._simulator.advance(self._lanes, self._steps, self._amplitudes)  # compiles now, not in mid-run
        self.ticks = 0
        self.put_back()

    @property
    def now(self) -> int:
        """[µs]."""
        return self.ticks * self.tick

    def put_back(self) -> None:
        """Hold the bodies at the first start."""
        self._states[...] = self._history[...] = self._start
        self.held = True
        self._free_travel = 0.0

    def drive(self, body: int, milliamperes: Sequence[int], phases: Sequence[float]) -> None:
        """Set a body's amplitudes for the next tick, given its carriers' `phases` at the middle of that."""
        out = self._amplitudes[0, body]
        axes = len(self._per_amp[body])
        time = (self.ticks + 0.5) * self._seconds
        out[...] = 0.0
        for c, phase in enumerate(phases if milliamperes else ()):
            shift = self._response[body][c] * cmath.exp(1j * (phase - self._task.carriers[c] * time))
            for axis, per_amp in enumerate(self._per_amp[body]):
                dipole = complex(*milliamperes[2 * axes * c + axis :: axes][:2]) * shift * per_amp
                out[c, 0, axis], out[c, 1, axis] = dipole.real, dipole.imag

    def advance(self) -> None:
        """One tick."""
        self.ticks += 1
        if not self.held:
            before = self._x.tolist()
            for i in self._gliders:
                self._slopes[i] = self._hidden.slope(before[i])
            self._steps[0] = self.ticks
            self._simulator.advance(self._lanes, self._steps, self._amplitudes)
            self._free_travel -= sum(abs(a - b) for a, b in zip(self._x.tolist(), before, strict=True))
            if self._gliders and self._free_travel <= 0:
                self._bump(before)
        self._history[self.ticks % _KEPT] = self._states

    def _bump(self, before: list[float]) -> None:
        """Stop gliders dead at each other and at the track's ends, and note how far they are from either."""
        x = self._x[self._gliders]
        low, high = self._task.track or (-math.inf, math.inf)
        room = np.minimum(x - low, high - x)
        gap = clearance(self._task, self._states["position"]).min()
        for i in self._gliders if gap <= 0 else self._layout.gliders[room <= 0]:
            self._x[i] = before[i]
            self._states["velocity"][i] = 0.0
        self._free_travel = min(gap, room.min())

    def recent(self, ticks: int) -> Array:
        """(ticks + 1, n) `STATE`, ending now."""
        return self._history[np.arange(self.ticks - ticks, self.ticks + 1) % _KEPT]

    def sighting(self, sensor: int, time: float) -> Sighting:
        """At a recent `time` [s]."""
        tick, part = divmod(time / self._seconds, 1)
        positions = self._history["position"]
        then = (1 - part) * positions[int(tick) % _KEPT] + part * positions[(int(tick) + 1) % _KEPT]
        edge = self._task.edges[self._layout.edges[sensor]]
        offset = (then[edge.second] - then[edge.first]).tolist()
        return Sighting(abs(offset[0]), math.hypot(*offset))

    def angle(self, body: int) -> float:
        """About z [rad]."""
        return float(heading(self._states["attitude"][body]))
