"""What a kind of sensor must say: how it changes a hold's readings, and what it adds to them. All is in SI."""

from abc import abstractmethod
from typing import NamedTuple

from magswarm_env.base.checks import Array, Frozen
from magswarm_env.tasks.disturbances.disturbance import Hidden, Uniform
from magswarm_env.tasks.setup import Setup


class Measurement(NamedTuple):
    """What is read in one hold, in the world frame. NaN is no reading, which an episode's first cannot be."""

    ranges: Array  # (lanes, edges, 3) the mean of the hold's readings of each edge's second body less its first [m]
    markers: Array  # (lanes, n, 4) quaternions (x, y, z, w), body to world
    entries: Array  # (lanes, entries) this sensor's own. They come as the last hold left them, and at first as zeros


class Scene(NamedTuple):
    """The true state at the end of a hold, in the world frame."""

    task: Setup
    time: Array  # (lanes,) since the start of the episode, and zero for its first reading [s]
    position: Array  # (lanes, n, 3) [m]
    velocity: Array  # (lanes, n, 3) [m/s]
    attitude: Array  # (lanes, n, 4) quaternions (x, y, z, w), body to world
    spin: Array  # (lanes, n, 3) [rad/s]
    last: Measurement  # what the loop was given a hold ago; at time zero, this hold's plain readings
    noise: Array  # (lanes, noises) standard normal numbers, new in each hold, times the task's `noise`


class Sensor(Frozen):
    """A fault or a trait of the task's own sensors, or a further sensor."""

    def entries(self, task: Setup) -> tuple[str, ...]:
        """The names of what it adds to a raw observation. Their values should be of a size near 1."""
        return ()

    def noises(self, task: Setup) -> int:
        """How many random numbers it needs in each hold."""
        return 0

    def draws(self, task: Setup) -> dict[str, Uniform]:
        """What each episode draws, as for a `Disturbance`."""
        return {}

    @abstractmethod
    def read(self, scene: Scene, hidden: Hidden, measured: Measurement) -> Measurement:
        """`measured` with this sensor's part. It must keep no state, and treat each lane on its own."""

    def check(self, task: Setup) -> None:
        """Raise `InputError` if this cannot be a sensor of `task`."""
