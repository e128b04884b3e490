"""Draw for a task's `disturbances`, and let them act on a hold."""

import hashlib
from collections import Counter

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import kernel
from magswarm_env.simulator.streams import BODY, SCENARIO, uniform, word
from magswarm_env.tasks import Task
from magswarm_env.tasks.disturbances import DISTURBANCE_KINDS
from magswarm_env.tasks.disturbances.disturbance import Conditions, Hold, disturbed

# For each of a task's disturbances, its draws by name: (lanes, n, *shape).
Draws = list[dict[str, Array]]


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


def _key(kind: str, occurrence: int, draw: str) -> np.uint64:
    """It goes by names, so that a draw stays as it is when a task gains other kinds, or a kind other draws."""
    return np.uint64(int.from_bytes(hashlib.sha256(f"{kind}/{occurrence}/{draw}".encode()).digest()[:8]))


def empty_draws(task: Task, size: int) -> Draws:
    """Room for `size` lanes."""
    bodies = size, len(task.bodies)
    return [
        {name: np.zeros(bodies + draw.shape) for name, draw in each.draws(task).items()} for each in task.disturbances
    ]


def draw_disturbances(task: Task, lanes: Array, streams: Array, draws: Draws) -> None:
    """Write the `draws` of `lanes`, whose scenarios have just been drawn."""
    seen: Counter[str] = Counter()
    for disturbance, own in zip(task.disturbances, draws, strict=True):
        kind = DISTURBANCE_KINDS.name(disturbance)
        seen[kind] += 1
        for name, draw in disturbance.draws(task).items():
            shape = (1 if draw.shared else len(task.bodies), *draw.shape)
            numbers = np.empty((len(lanes), np.prod(shape)))
            _numbers(lanes, streams, _key(kind, seen[kind], name), numbers)
            own[name][lanes] = draw.middle + draw.spread * numbers.reshape(len(lanes), *shape)


def conditions_of_hold(
    task: Task, lanes: Array, steps: Array, states: Array, amplitudes: Array, drawn: Array, draws: Draws
) -> Array:
    """(len(lanes), n) `DRAWN` for hold number `steps`, which starts from `states`. The arrays are of all lanes."""
    start = states[lanes]
    hold = Hold(
        task=task,
        time=(steps[lanes] - 1) * task.hold,
        position=start["position"],
        velocity=start["velocity"],
        attitude=start["attitude"],
        amplitudes=amplitudes[lanes, :, : len(task.carriers)],
        spin=start["spin"],
        wheel=start["wheel"],
        steady=amplitudes[lanes, :, len(task.carriers) :, 1].sum(axis=2),  # of one slot, or of none
    )
    hidden = [{name: values[lanes] for name, values in own.items()} for own in draws]
    records = drawn[lanes]
    conditions = disturbed(hold, hidden, Conditions._make(records[name].copy() for name in Conditions._fields))
    for name, values in conditions._asdict().items():
        records[name] = values
    return records
