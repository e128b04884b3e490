"""One episode as a table, with a row for each hold: its true state, estimates, commands, saturation and draws."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from leaderboards.results.variation import Variation
from leaderboards.results.wording import printable
from leaderboards.run.episodes import EpisodeLog
from leaderboards.run.varied import varied_env
from magswarm_env import MagSwarmVectorEnv, Task
from magswarm_env.base.checks import Array, InputError
from magswarm_env.base.files import replace_file
from magswarm_env.loop.drive import ActionMap
from magswarm_env.view import View, columns, edge_labels

FORMAT = "magswarm-trace-1"
SATURATED = 0.999  # the load from which a body counts as saturated
_MOST_BODY_STEPS = 200_000

Trace = dict[str, Array]  # (rows,) for each column, in SI


def require_traceable(task: Task) -> None:
    if (size := len(task.bodies) * task.steps) > _MOST_BODY_STEPS:
        raise InputError(f"a trace holds up to {_MOST_BODY_STEPS:,} bodies × holds, and {task.name} has {size:,}")


def _prefixed(prefix: str, found: Trace) -> Trace:
    return {f"{prefix}.{name}": values for name, values in found.items()}


def _state(env: MagSwarmVectorEnv, view: View, observation: Array) -> Trace:
    task = env.task
    states = view.states
    seen = env.decode(observation)
    edges = edge_labels(task)
    true = view.error_columns()
    true |= columns("position", states["position"], task.slides)
    true |= columns("wheel_momentum", states["wheel"], np.repeat(task.wheel_limits[:, :1] > 0, 3, axis=1))
    if (charge := env.state.charge) is not None:
        true |= columns("charge", charge, np.isfinite(task.batteries))
    estimate = columns("position_error", seen.position_error, task.edge_slides, edges)
    estimate |= columns("velocity", seen.velocity, task.edge_slides, edges)
    estimate |= columns("attitude_error", seen.attitude_error, task.turns)
    estimate |= columns("angular_velocity", seen.angular_velocity, task.turns)
    return _prefixed("true", true) | _prefixed("estimate", estimate)


def _command(task: Task, slots: ActionMap, action: Array) -> Trace:
    """A load of 1 is a winding's peak, or the wheels' largest torque. The env scales a larger one back."""
    carriers = len(task.carriers)
    asked = slots.slots(action)
    coils = np.linalg.norm(asked[:, :, :carriers], axis=3).sum(axis=2).max(axis=2)
    wheels = np.abs(asked[:, :, carriers:, 0]).max(axis=(2, 3), initial=0)
    return (
        columns("action", action)
        | columns("coil_load", coils)
        | columns("wheel_load", wheels, task.wheel_limits[:, 0] > 0)
        | columns("saturated", np.maximum(coils, wheels) >= SATURATED)
    )


def _conditions(task: Task, view: View) -> Trace:
    """What the disturbances make of the coming hold, with idle coils."""
    if not task.disturbances:
        return {}
    now = view.truth().conditions
    found = columns("gain", now["gain"]) | columns("slope", now["slope"], task.slides)
    return _prefixed("acting", found | columns("torque", now["torque"], task.turns))


def trace_of(task: Task, seed: int, history: EpisodeLog, variations: Sequence[Variation] = ()) -> Trace:
    """Run the episode's actions again. A row has the state at its time, and the action that was given then.

    The last row has the final state, and NaN for the rest.
    """
    env = varied_env(task, 1, variations)
    view = View(env)
    slots = ActionMap(task)
    observation, _ = env.reset(seed=seed)
    draws = _prefixed("draw", view.draws())
    rows = []
    for step, action in enumerate(history.actions):
        row = _state(env, view, observation) | _command(task, slots, action[None]) | _conditions(task, view)
        row |= {f"policy.{name}": np.array([value]) for name, value in history.told[step].items()}
        observation, _, _, _, info = env.step(action[None])
        rows.append(row | {"power": info["power"].copy()})
    rows.append(_state(env, view, observation))
    missing = np.array([np.nan])
    names = dict.fromkeys(name for row in rows for name in row)
    table = {name: np.concatenate([row.get(name, missing) for row in rows], dtype=float) for name in names}
    steady = {name: values.repeat(len(rows)) for name, values in draws.items()}
    return {"time": np.arange(len(rows)) * task.hold} | table | steady


def write_trace(path: Path, trace: Trace) -> None:
    """As CSV, with nine digits. An empty cell is no value, and the last column names the format."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*map(printable, trace), "format"])
    for row in np.column_stack(list(trace.values())).tolist():
        writer.writerow([*("" if np.isnan(value) else f"{value:.9g}" for value in row), FORMAT])
    replace_file(path, text.getvalue().encode())
