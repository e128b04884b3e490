"""Let a task's `disturbances` act on a hold."""

from magswarm_env.base.checks import Array
from magswarm_env.simulator.draws import Draws
from magswarm_env.tasks import Task
from magswarm_env.tasks.disturbances.disturbance import Conditions, Hold, disturbed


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
    hidden = [{name: values[lanes] for name, values in own.items()} for own in draws[: len(task.disturbances)]]
    records = drawn[lanes]
    steady = Conditions._make(records[name].copy() for name in Conditions._fields)
    conditions = disturbed(task.disturbances, hold, hidden, steady)
    for name, values in conditions._asdict().items():
        records[name] = values
    return records
