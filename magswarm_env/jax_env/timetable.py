"""All that depends on a hold's number alone. It is worked out once, in double precision and by NumPy's own code."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from magswarm_env.base.arrays import AnyArray, parts, stack
from magswarm_env.loop.estimator import LIMIT
from magswarm_env.loop.housekeeping import FIELD_SCALE
from magswarm_env.loop.plant import observed_rates
from magswarm_env.loop.target import EdgeTargets, swung
from magswarm_env.simulator.sensors import beat
from magswarm_env.tasks import Task


class Moment(NamedTuple):
    """Of one hold. Number 0 is an episode's first reading.

    Attributes:
        phase: (carriers,) at its start [rad].
        first, count, age: Of its range readings, as `beat` gives them.
        shown: The entries that end the estimates: any field, the phases and any time.
    """

    phase: AnyArray
    first: AnyArray
    count: AnyArray
    age: AnyArray
    shown: AnyArray


class Swing(NamedTuple):
    """Each (edges, 3), as in `SWING`."""

    position: AnyArray
    velocity: AnyArray
    when_read: AnyArray


def _shown(task: Task, time: AnyArray) -> AnyArray:
    phases = np.outer(time, observed_rates(task))
    columns = [np.stack([np.sin(phases), np.cos(phases)], axis=2).reshape(len(time), -1)]
    if task.true_orbit and task.steady_dipoles.any():
        columns.insert(0, (task.true_orbit.known_field(task, time) / FIELD_SCALE).clip(-LIMIT, LIMIT))
    if task.target_motion:
        columns.append(time[:, None] / time[-1])
    return np.hstack(columns)


class Timetable:
    """Attributes:
    most_readings: In one hold.
    """

    def __init__(self, task: Task) -> None:
        steps = np.arange(task.steps + 1)
        time = steps * task.hold
        first, count, age = np.array([beat(step, task.hold, task.sensors.range_period) for step in steps.tolist()]).T
        age[0] = 0.0  # nothing moves before the first hold
        phase = np.outer(time - task.hold, task.carriers) % (2 * np.pi)
        self.most_readings = int(count.max())
        self._moments = Moment(phase, first, count, age, _shown(task, time))
        targets = EdgeTargets(task)
        self._sinusoid = targets.sinusoid
        if sinusoid := targets.sinusoid:
            self._rates = sinusoid.in_plane, sinusoid.in_plane, sinusoid.across
            angles = np.stack([time, time - age], axis=1)[..., None] * self._rates
            self._targets = np.stack([np.sin(angles), np.cos(angles)], axis=2)
        else:
            swings = targets.sample(time, age[:, None])
            self._targets = np.stack([swings[name] for name in Swing._fields], axis=1)

    def moment(self, step: AnyArray) -> Moment:
        return Moment._make(jax.tree.map(lambda column: jnp.asarray(column)[step], self._moments))

    def swing(self, step: AnyArray) -> Swing:
        row = jnp.asarray(self._targets)[step]
        if not self._sinusoid:
            return Swing(*row)
        sizes = parts(jnp.asarray(self._sinusoid.sine)), parts(jnp.asarray(self._sinusoid.cosine))
        at_end, when_read = (swung(*sizes, parts(sin), parts(cos), self._rates) for sin, cos in row)
        return Swing(stack(at_end[0]), stack(at_end[1]), stack(when_read[0]))
