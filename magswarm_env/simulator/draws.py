"""The random numbers of a task's disturbances, starts and extra sensors.

Each has a stream of its own, keyed by names. So a draw stays as it is when a task gains other kinds, or a kind other
draws.
"""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import kernel
from magswarm_env.simulator.streams import BODY, NOISE, SCENARIO, normal, uniform, word
from magswarm_env.tasks import Disturbance, Sensor, Task
from magswarm_env.tasks.disturbances import DISTURBANCE_KINDS
from magswarm_env.tasks.kinds import Kinds
from magswarm_env.tasks.sensors import SENSOR_KINDS

# For each of some parts of a task, its draws by name: (lanes, n, *shape).
Draws = list[dict[str, Array]]
# Takes the name of a block of numbers from ±1, some lanes, and what their seeds drew. It gives the numbers to use.
Choice = Callable[[str, Array, Array], Array]


@kernel
def _numbers(lanes: Array, streams: Array, key: np.uint64, out: Array) -> None:
    """Fill `out` (len(lanes), count) from [−1, 1), by a stream that `key` splits from each lane's scenario.

    This moves only BODY, which every episode sets anew before it reads it.
    """
    for i in range(len(lanes)):
        own = streams[lanes[i]]
        own[BODY] = own[SCENARIO] ^ key
        own[BODY] = word(own, BODY)
        for k in range(out.shape[1]):
            out[i, k] = uniform(own, BODY)


@kernel
def normals(lanes: Array, steps: Array, streams: Array, key: np.uint64, out: Array) -> None:
    """Fill `out` (len(lanes), count) with standard normal numbers for hold number `steps`. No stream moves on."""
    for i in range(len(lanes)):
        own = streams[lanes[i]]
        kept = own[NOISE]
        own[NOISE] = own[SCENARIO] ^ key
        own[NOISE] = word(own, NOISE) ^ np.uint64(steps[lanes[i]])
        own[NOISE] = word(own, NOISE)
        for k in range(out.shape[1]):
            out[i, k] = normal(own)
        own[NOISE] = kept


def labels_of(kinds: Kinds, parts: Iterable[object]) -> list[str]:
    """For each, its kind and which of that kind it is, as in "slope/1". All but disturbances begin with their noun."""
    seen: Counter[str] = Counter()
    labels = []
    for name in map(kinds.name, parts):
        seen[name] += 1
        labels.append(f"{kinds.noun}/" * (kinds is not DISTURBANCE_KINDS) + f"{name}/{seen[name]}")
    return labels


def stream_key(label: str, draw: str) -> np.uint64:
    return np.uint64(int.from_bytes(hashlib.sha256(f"{label}/{draw}".encode()).digest()[:8]))


def drawing_parts(task: Task) -> dict[str, Disturbance | Sensor]:
    """Its disturbances and then its extra sensors, by their labels."""
    labels = labels_of(DISTURBANCE_KINDS, task.disturbances) + labels_of(SENSOR_KINDS, task.extra_sensors)
    parts: Sequence[Disturbance | Sensor] = (*task.disturbances, *task.extra_sensors)
    return dict(zip(labels, parts, strict=True))


def draw_owners(task: Task) -> list[str]:
    """The `drawing_parts` as users see them, such as "disturbances.0.slope"."""
    fields = ("disturbances", DISTURBANCE_KINDS), ("extra_sensors", SENSOR_KINDS)
    return [f"{name}.{i}.{kinds.name(part)}" for name, kinds in fields for i, part in enumerate(getattr(task, name))]


def empty_draws(task: Task, size: int) -> Draws:
    """Room for those of the `drawing_parts`, in `size` lanes."""
    bodies = size, len(task.bodies)
    parts = drawing_parts(task).values()
    return [{name: np.zeros(bodies + draw.shape) for name, draw in each.draws(task).items()} for each in parts]


def part_numbers(task: Task) -> Iterator[tuple[str, list[str | None]]]:
    """Each block of numbers that `draw_parts` takes, with a name for each, or None for one that changes nothing."""
    for (label, part), owner in zip(drawing_parts(task).items(), draw_owners(task), strict=True):
        for name, draw in part.draws(task).items():
            matters = np.broadcast_to(draw.spread, (len(task.bodies), *draw.shape)) != 0
            matters = matters.any(axis=0) if draw.shared else matters
            places = ("".join(f"[{i}]" for i in index) for index in np.ndindex(matters.shape))
            names = [f"{owner}.{name}{at}" if each else None for at, each in zip(places, matters.flat, strict=True)]
            yield f"{'common' if draw.common else label}/{name}", names


def draw_parts(task: Task, lanes: Array, streams: Array, draws: Draws, chosen: Choice) -> None:
    """Write the `draws` of `lanes`, whose scenarios have just been drawn."""
    for (label, part), own in zip(drawing_parts(task).items(), draws, strict=True):
        for name, draw in part.draws(task).items():
            shape = (1 if draw.shared else len(task.bodies), *draw.shape)
            numbers = np.empty((len(lanes), np.prod(shape)))
            owner = "common" if draw.common else label
            _numbers(lanes, streams, stream_key(owner, name), numbers)
            numbers = chosen(f"{owner}/{name}", lanes, numbers)
            own[name][lanes] = draw.middle + draw.spread * numbers.reshape(len(lanes), *shape)
