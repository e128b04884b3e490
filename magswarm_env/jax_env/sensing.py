"""What the sensors read in a hold, as in `simulator.sensors` and `simulator.extra_sensors`."""

import jax
import jax.numpy as jnp
import numpy as np

from magswarm_env.base.arrays import AnyArray, detached, interp, length
from magswarm_env.differentiable.backends import Backend
from magswarm_env.differentiable.holds import refused_by_name
from magswarm_env.differentiable.integrator import States
from magswarm_env.jax_env.drawing import in_one_draw
from magswarm_env.jax_env.timetable import Moment
from magswarm_env.physics.rotations import to_quaternion
from magswarm_env.simulator.draws import Draws
from magswarm_env.simulator.sensors import hermite, sensor_model
from magswarm_env.tasks import Task
from magswarm_env.tasks.sensors import SENSOR_KINDS
from magswarm_env.tasks.sensors.sensor import Measurement, Scene

Noise = dict[str | int, AnyArray]  # standard normal numbers, by their use or the index of an extra sensor


def with_lane(tree: AnyArray) -> AnyArray:
    """As a batch of one lane, which is what kinds and `Holds` take."""
    return jax.tree.map(lambda each: each[None], tree)


def only_lane(tree: AnyArray) -> AnyArray:
    return jax.tree.map(lambda each: each[0], tree)


class Sensors:
    """For holds of up to `most_readings` ranges. Rounding passes a gradient on, as it does in the mean over noise."""

    def __init__(self, task: Task, backend: Backend, most_readings: int) -> None:
        model = sensor_model(task)
        self._task = task
        self._backend = backend
        self._readings = np.arange(most_readings)[:, None, None]
        self._period, self._rounding, self._marker_noise = model.settings[0].tolist()
        self._range_noise = model.range_noise[0].T
        self._ends = np.cumsum([0, *(len(sensor.entries(task)) for sensor in task.extra_sensors)]).tolist()

    def noise(self, key: AnyArray, step: AnyArray) -> Noise:
        """For hold number `step` of the episode with that `key`."""
        task = self._task
        edges = len(task.edges)
        shapes: dict[str | int, tuple[int, ...]] = {
            "ranges": (len(self._readings), edges, 3),
            "markers": task.turns.shape,
        }
        shapes["links"] = (2 * edges * bool(task.message_loss),)
        shapes |= {index: (sensor.noises(task),) for index, sensor in enumerate(task.extra_sensors)}
        return in_one_draw(jax.random.normal, jax.random.fold_in(key, step), shapes)

    def links(self, noise: Noise) -> AnyArray:
        """Whether each message arrives, where any can be lost."""
        return jax.scipy.special.ndtr(noise["links"]) >= self._task.message_loss

    def _ranges(self, noise: AnyArray, moment: Moment, before: States, after: States) -> AnyArray:
        task = self._task
        first, second = task.ends
        begin, end, first_rate, last_rate = (
            state[name][second] - state[name][first] for name in ("position", "velocity") for state in (before, after)
        )
        x = moment.first + self._readings * (self._period / task.hold)
        noise = noise * interp(length(end), *self._range_noise)[:, None]
        read = hermite(begin, end, first_rate * task.hold, last_rate * task.hold, x) + noise
        if self._rounding:
            read = read + detached(jnp.rint(read / self._rounding) * self._rounding - read)
        mean = jnp.where(self._readings < moment.count, read, 0.0).sum(axis=0) / moment.count
        return jnp.where(task.edge_slides, mean, end)

    def plain(self, noise: Noise, moment: Moment, before: States, after: States) -> Measurement:
        """Of the hold from `before` to `after`, without the extra sensors."""
        error = noise["markers"] * self._task.turns * self._marker_noise
        markers = to_quaternion(error, after["attitude"])
        return Measurement(self._ranges(noise["ranges"], moment, before, after), markers, jnp.zeros(self._ends[-1]))

    def extra(
        self, noise: Noise, step: AnyArray, state: States, draws: Draws, plain: Measurement, last: Measurement
    ) -> Measurement:
        """`plain` as the task's extra sensors leave it, after the `last` that they gave."""
        task = self._task
        ranges, markers, _ = plain
        entries = [jnp.zeros(0)]
        for index, (sensor, hidden) in enumerate(zip(task.extra_sensors, draws[len(task.disturbances) :], strict=True)):
            own = last._replace(entries=last.entries[self._ends[index] : self._ends[index + 1]])
            truth = {name: state[name] for name in ("position", "velocity", "attitude", "spin")}
            scene = Scene(
                task, **with_lane({"time": step * task.hold, "last": own, "noise": task.noise * noise[index], **truth})
            )
            with refused_by_name(SENSOR_KINDS, sensor, self._backend):
                found = sensor.read(scene, *with_lane((hidden, Measurement(ranges, markers, own.entries))))
                ranges, markers, more = (jnp.asarray(each, float)[0] for each in found)
            markers = markers / length(markers)[:, None]
            entries.append(more)
        return Measurement(ranges, markers, jnp.concatenate(entries))
