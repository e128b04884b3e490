"""Let a task's `disturbances` act on a hold."""

from magswarm_env.base.arrays import AnyArray
from magswarm_env.base.checks import Array, finite_array
from magswarm_env.simulator.draws import Draws
from magswarm_env.tasks import Disturbance, Task
from magswarm_env.tasks.disturbances.disturbance import Conditions, Hidden, Hold, disturbed


def hold_of(task: Task, steps: AnyArray, start: AnyArray, amplitudes: AnyArray) -> Hold:
    """Hold number `steps` (lanes,), from a `start` with the fields of `STATE`."""
    return Hold(
        task=task,
        time=(steps - 1) * task.hold,
        position=start["position"],
        velocity=start["velocity"],
        attitude=start["attitude"],
        amplitudes=amplitudes[:, :, : len(task.carriers)],
        spin=start["spin"],
        wheel=start["wheel"],
        steady=amplitudes[:, :, len(task.carriers) :, 1].sum(axis=2),  # of one slot, or of none
    )


def _hidden(task: Task, lanes: Array, draws: Draws) -> list[Hidden]:
    return [{name: values[lanes] for name, values in own.items()} for own in draws[: len(task.disturbances)]]


def conditions_of_hold(
    task: Task, lanes: Array, steps: Array, states: Array, amplitudes: Array, drawn: Array, draws: Draws
) -> Array:
    """(len(lanes), n) `DRAWN` for hold number `steps`, which starts from `states`. The arrays are of all lanes."""
    hold = hold_of(task, steps[lanes], states[lanes], amplitudes[lanes])
    records = drawn[lanes]
    steady = Conditions._make(records[name].copy() for name in Conditions._fields)
    conditions = disturbed(task.disturbances, hold, _hidden(task, lanes, draws), steady)
    for name, values in conditions._asdict().items():
        records[name] = values
    return records


def delivered(task: Task, lanes: Array, steps: Array, states: Array, amplitudes: Array, draws: Draws) -> Array:
    """The `amplitudes` of all lanes, with the torques that the wheels of `lanes` really get in that hold."""
    plain = all(type(each).wheel_torque is Disturbance.wheel_torque for each in task.disturbances)
    if plain or amplitudes.shape[2] == len(task.carriers):
        return amplitudes
    hold = hold_of(task, steps[lanes], states[lanes], amplitudes[lanes])
    torque = amplitudes[lanes, :, -1, 0]
    for index, (each, hidden) in enumerate(zip(task.disturbances, _hidden(task, lanes, draws), strict=True)):
        given = each.wheel_torque(hold, hidden, torque)
        torque = finite_array(f"disturbances.{index}: the wheels' torque", given, torque.shape)
    amplitudes = amplitudes.copy()
    amplitudes[lanes, :, -1, 0] = torque
    return amplitudes
