"""Let a task's `extra_sensors` change a hold's readings, and add their own."""

import numpy as np

from magswarm_env.base.checks import Array, InputError, real_array
from magswarm_env.simulator.draws import Draws, labels_of, normals, stream_key
from magswarm_env.tasks import Task
from magswarm_env.tasks.sensors import SENSOR_KINDS
from magswarm_env.tasks.sensors.sensor import Measurement, Scene


class ExtraSensors:
    """Attributes:
    given: The `Measurement` that each lane's loop got last, with the entries of all sensors side by side.
    """

    def __init__(self, task: Task, size: int, streams: Array, draws: Draws) -> None:
        ends = np.cumsum([0, *(len(sensor.entries(task)) for sensor in task.extra_sensors)]).tolist()
        self._columns = list(map(slice, ends, ends[1:]))
        self._keys = [stream_key(label, "noise") for label in labels_of(SENSOR_KINDS, task.extra_sensors)]
        self._streams = streams
        self._draws = draws
        self.given = Measurement(
            ranges=np.zeros((size, len(task.edges), 3)),
            markers=np.zeros((size, len(task.bodies), 4)),
            entries=np.zeros((size, ends[-1])),
        )

    def read(self, task: Task, lanes: Array, steps: Array, states: Array, ranges: Array, markers: Array) -> None:
        """Change the `ranges` (edges, 3) and `markers` (n, 4) of `lanes`. The arrays are of all lanes."""
        first = steps[lanes] == 0
        self.given.ranges[lanes[first]] = ranges[lanes[first]]
        self.given.markers[lanes[first]] = markers[lanes[first]]
        self.given.entries[lanes[first]] = 0.0
        state = states[lanes]
        for index, (sensor, columns) in enumerate(zip(task.extra_sensors, self._columns, strict=True)):
            noise = np.empty((len(lanes), sensor.noises(task)))
            normals(lanes, steps, self._streams, self._keys[index], noise)
            last = Measurement(self.given.ranges[lanes], self.given.markers[lanes], self.given.entries[lanes, columns])
            truth = {name: state[name] for name in ("position", "velocity", "attitude", "spin")}
            scene = Scene(task=task, time=steps[lanes] * task.hold, last=last, noise=task.noise * noise, **truth)
            hidden = {name: values[lanes] for name, values in self._draws[index].items()}
            plain = Measurement(ranges[lanes], markers[lanes], last.entries.copy())
            found = _checked(f"extra_sensors.{index}", sensor.read(scene, hidden, plain), plain, first)
            ranges[lanes], markers[lanes], self.given.entries[lanes, columns] = found
        self.given.ranges[lanes] = ranges[lanes]
        self.given.markers[lanes] = markers[lanes]


def _checked(name: str, found: Measurement, like: Measurement, first: Array) -> Measurement:
    """With unit quaternions. A reading that lacks a part is no reading."""
    shapes = (each.shape for each in like)
    ranges, markers, entries = map(real_array, (f"{name}: {field}" for field in like._fields), found, shapes)
    if not np.isfinite(entries).all() or np.isinf(ranges).any() or np.isinf(markers).any():
        raise InputError(f"{name} gave infinity, or NaN for an entry of its own")
    if np.isnan(ranges[first]).any() or np.isnan(markers[first]).any():
        raise InputError(f"{name} gave NaN at time zero, but an episode must start with a reading")
    ranges[np.isnan(ranges).any(axis=-1)] = np.nan
    size = np.linalg.norm(markers, axis=-1, keepdims=True)
    return Measurement(ranges, markers / np.where(size == 0, 1.0, size), entries)  # a body that is held has none
