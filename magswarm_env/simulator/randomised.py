"""Domain randomisation: each episode of each lane runs on a rig of its own, drawn from the task's ranges."""

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.simulator.plant import Simulator
from magswarm_env.simulator.streams import EPISODES
from magswarm_env.tasks import Task


class RandomisedSimulator(Simulator):
    """Any physical parameter may differ between lanes, so they are stepped one by one, at about the single env's speed.

    Attributes:
        values: (lanes, ranges) what the episodes under way have drawn.
    """

    def __init__(self, task: Task, size: int) -> None:
        super().__init__(task, size)
        self.values = np.zeros((size, len(task.randomised)))
        self._own: dict[int, tuple[bytes, Simulator]] = {}

    def memory(self) -> tuple[Array, ...]:
        return *super().memory(), self.values

    def _lane(self, lane: int) -> Simulator:
        """A simulator on the same arrays, whose task is the lane's own."""
        if lane not in self._own or self._own[lane][0] != self.values[lane].tobytes():
            own = Simulator.__new__(Simulator)
            vars(own).update(vars(self))
            own._adopt(self._task.drawn(self.values[lane]), tables=False)
            self._own[lane] = self.values[lane].tobytes(), own
        return self._own[lane][1]

    def restart(self, lanes: Array) -> None:
        for lane in lanes.tolist():
            rng = np.random.default_rng(int(self._streams[lane, EPISODES]))
            self.values[lane] = [rng.uniform(each.min, each.max) for each in self._task.randomised]
            own = self._lane(lane)
            own.restart(np.array([lane]))
            # An action is a current. What it makes of the dipole follows the true coil.
            for i, (true, nominal) in enumerate(zip(own._task.bodies, self._task.bodies, strict=True)):
                for figure in ("dipole_per_amp", "peak_dipole"):
                    wound = slice(true.coil.axes)
                    ratio = getattr(true.coil, figure)[wound] / getattr(nominal.coil, figure)[wound]
                    self.drawn["gain"][lane, i, wound] *= ratio

    def advance(self, lanes: Array, steps: Array, amplitudes: Array) -> None:
        for i, lane in enumerate(lanes.tolist()):
            own = self._lane(lane)
            own.advance(lanes[i : i + 1], steps, amplitudes)
            self.touched[lane] |= own.in_contact(lane)

    def retrace(self, lanes: Array, steps: Array, amplitudes: Array, parts: int) -> Array:
        return np.concatenate(
            [self._lane(lane).retrace(np.array([lane]), steps, amplitudes, parts) for lane in lanes.tolist()]
        )
