"""The virtual rig's range sensors and camera."""

import math
from collections.abc import Collection

import numpy as np

from hardware_env.layout import NO_TARGET, Layout
from hardware_env.virtual.world import Hidden, World
from magswarm_env import Task

SENSOR_FAULTS = ("silent_sensor", "stuck_sensor", "no_target", "wild_readings", "reversed_marker")
WILD_SHARE = 0.02
_LONGEST_BURST = 3


class _Glitches:
    """One sensor's wild readings. They come in bursts of one to three, half of them near the truth."""

    def __init__(self, random: np.random.Generator, near: tuple[float, float], anywhere: tuple[float, float]) -> None:
        self._random = random
        self._near = near
        self._anywhere = anywhere
        self._left = 0
        self._offset = 0.0

    def spoil(self, value: float) -> float:
        """What is read in place of `value`."""
        random = self._random
        if not self._left and random.random() < WILD_SHARE / ((1 + _LONGEST_BURST) / 2):
            self._left = int(random.integers(1, _LONGEST_BURST + 1))
            near = random.choice([-1, 1]) * random.uniform(*self._near)
            self._offset = float(near if random.random() < 0.5 else random.uniform(*self._anywhere) - value)
        if not self._left:
            return value
        self._left -= 1
        return value + self._offset


class VirtualSensors:
    """`noise` and `glitches` are separate streams, so a rig has the same noise with wild readings as without."""

    def __init__(
        self,
        task: Task,
        layout: Layout,
        world: World,
        hidden: Hidden,
        noise: np.random.Generator,
        glitches: np.random.Generator,
    ) -> None:
        self._world = world
        self._hidden = hidden
        self._beside = layout.beside
        self._noise = noise
        self._marker_noise = task.sensors.marker_noise
        self._noise_table = np.transpose(task.sensors.range_noise)
        self._last_range = [NO_TARGET for _ in task.bodies]
        self._last_angle = [[0] for _ in task.bodies]
        self._wild_ranges = [_Glitches(glitches, (0.01, 0.1), (0.003, 2.0)) for _ in task.bodies]
        self._wild_angles = [_Glitches(glitches, (0.05, 0.5), (-math.pi, math.pi)) for _ in task.bodies]

    def _is_wild(self, faults: Collection[str]) -> bool:
        return self._hidden.rough or "wild_readings" in faults

    def at_ruler(self, sensor: int, length: float, count: int, random: np.random.Generator) -> list[float]:
        """Readings [m] with the edge at `length` [m], to the nearest millimetre of a ruler."""
        true = length + random.uniform(-5e-4, 5e-4)
        noise = np.interp(math.hypot(true, self._beside[sensor]), *self._noise_table)
        return random.normal(true + self._hidden.bias(sensor, true), noise, count).round(3).tolist()

    def film(self, body: int, faults: set[str]) -> list[int]:
        """The marker's angle [µrad], or nothing."""
        if faults & {"silent_sensor", "no_target"} or self._noise.random() < self._hidden.dropouts:
            return []
        if "stuck_sensor" not in faults:
            angle = self._world.angle(body) + self._noise.normal(0, self._marker_noise)
            if self._is_wild(faults):
                angle = self._wild_angles[body].spoil(angle)
            sign = -1 if "reversed_marker" in faults else 1
            self._last_angle[body] = [sign * round(math.remainder(angle, 2 * math.pi) * 1e6)]
        return self._last_angle[body]

    def measure(self, sensor: int, body: int, when: float, faults: set[str]) -> int | None:
        """The range that `body` reads at `when` [s], in mm, or None from a silent sensor."""
        hidden = self._hidden
        seen = self._world.sighting(sensor, when - hidden.latency)
        noise = self._noise.normal(0, np.interp(seen.distance, *self._noise_table))
        length = seen.length + (hidden.bias(sensor, seen.length) + noise)
        if self._is_wild(faults):
            length = self._wild_ranges[body].spoil(length)
        if "stuck_sensor" not in faults:
            self._last_range[body] = round(length * 1000)
        lost = "no_target" in faults or self._noise.random() < hidden.dropouts
        if "silent_sensor" in faults:
            return None
        return NO_TARGET if lost else self._last_range[body]
