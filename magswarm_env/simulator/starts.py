"""Let a task's `starts` place the bodies."""

import numpy as np

from magswarm_env.base.checks import Array, InputError
from magswarm_env.simulator.draws import labels_of, stream_key
from magswarm_env.simulator.state import checked_start, to_state
from magswarm_env.simulator.streams import SCENARIO
from magswarm_env.tasks import Task
from magswarm_env.tasks.starts import START_KINDS
from magswarm_env.tasks.starts.start import Placement


def place_starts(task: Task, lanes: Array, streams: Array, states: Array, mass: Array) -> None:
    """Change the `states` (all lanes, n) of `lanes`, whose scenarios have just drawn that `mass`."""
    keys = [int(stream_key(label, "place")) for label in labels_of(START_KINDS, task.starts)]
    for lane in lanes.tolist():
        for index, (start, key) in enumerate(zip(task.starts, keys, strict=True)):
            state = to_state(states[lane], 0.0)
            drawn = Placement(state.position, state.velocity, state.rotation, state.angular_velocity, mass[lane])
            rng = np.random.default_rng([int(streams[lane, SCENARIO]), key])
            placed = start.place(task, Placement._make(map(np.copy, drawn)), rng)
            changed = {
                name: new for name, new in placed._asdict().items() if not np.array_equal(new, getattr(drawn, name))
            }
            try:
                for field, value in checked_start(task, changed).items():
                    states[field][lane] = value
            except InputError as error:
                raise InputError(f"starts.{index}: {error}") from None
