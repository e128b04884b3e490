"""Any task that loads gives finite figures, and any other is refused in one line."""

import copy
import functools
import operator
import re

import numpy as np
import pytest
from pydantic import ValidationError

from magswarm_env import TASKS, MagSwarmVectorEnv, Task, get_task
from magswarm_env.base.checks import one_line

# The ends of the stated limits, and of what a float can hold.
ENDS = [0.0, 5e-324, 1e-200, 1e-30, 1e-15, 1e-9, 1e-6, 1.0, 1e3, 1e4, 1e6, 1e15, 1e30, 1e200, 1.7e308]
SHAPES = {
    "slides": ["", "x", "xy", "xyz"],
    "turns": ["", "y", "z", "xyz"],
    "axes": [2, 3],
    "delay": [0, 1, 100],
    "fidelity": ["resolved", "averaged"],
    "field": ["exact", "dipole"],
    "scored": ["position", "centre"],
    "track": [None, [-1e30, 1e30]],
    "escape": [None, 1.0],
    "ranges": [None, [0.5, 1.0]],
    "start": [None],
    "gain": [None, 1e-3],
    "wheels": [None, {"torque": 2e-5, "momentum": 2e-4}],
    "normalisation": [None, {"coupling": 0.5, "gain": 1e-3, "ratio": 2.0, "hold": 10.0}],
}


def pick(rng, choices):
    return copy.deepcopy(choices[rng.integers(len(choices))])


def paths_in(value, path=()):
    """Of every number, and of every field that has other shapes."""
    if isinstance(value, float) or (path and path[-1] in SHAPES):
        yield path
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from paths_in(item, (*path, key))


def odd_number(rng, usual):
    kinds = [pick(rng, ENDS), (usual or 1.0) * 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-16, 16)]
    return pick(rng, kinds) * pick(rng, [1] * 7 + [-1])


def changed(rng, fields):
    """A copy with one field changed or given a range, in one body or in all."""
    fields = copy.deepcopy(fields)
    path = pick(rng, list(paths_in(fields | {"randomised": []})))
    usual = functools.reduce(operator.getitem, path, fields)
    value = odd_number(rng, usual) if isinstance(usual, float) else pick(rng, SHAPES[path[-1]])
    if isinstance(usual, float) and rng.random() < 0.2:
        low, high = sorted([value, pick(rng, [usual, odd_number(rng, usual)])])
        fields["randomised"].append({"key": ".".join(map(str, path)), "min": low, "max": high})
        return fields
    in_all = path[0] == "bodies" and len(path) > 2 and rng.random() < 0.5
    for *parents, last in [("bodies", i, *path[2:]) for i in range(len(fields["bodies"]))] if in_all else [path]:
        holder = functools.reduce(lambda part, key: part and part[key], parents, fields)
        if holder:
            holder[last] = copy.deepcopy(value)
    return fields


def odd_task(rng, tries):
    """From a shipped task, keep each of `tries` changes that loads. So the odd values add up."""
    name = pick(rng, [each for each in TASKS if not re.search(r"/Array(?!16-)", each)])
    task = get_task(name, **({"bodies": 4} if name == "MagSwarm/Swarm-v0" else {}))
    for _ in range(tries):
        try:
            task = Task.model_validate(changed(rng, task.model_dump(mode="json")))
        except ValidationError as error:
            assert "\n" not in one_line(error)  # noqa: PT017 (not every change is refused)
    return task


def assert_finite_run(task, rng, steps):
    """One lane at full steady drive, one at random signs of the largest float, and one nearly idle."""
    env = MagSwarmVectorEnv(task, 3)
    observation, info = env.reset(seed=int(rng.integers(2**32)))
    assert not env._batch.ending.any(), "an episode is over at its start"
    for _ in range(steps):
        figures = {"observation": observation, **info, **vars(env.state), **env.decode(observation)._asdict()}
        for name, value in figures.items():
            assert value.dtype == object or np.isfinite(value).all(), name
        assert env.observation_space.contains(observation)
        action = rng.choice([-1.0, 1.0], (3, task.action_size)) * [[0.0], [1.7e308], [1e-3]] + [[1.0], [0.0], [0.0]]
        observation, reward, _, _, info = env.step(action)
        assert ((reward >= 0) & (reward <= 1)).all()


@pytest.mark.parametrize("seed", range(60))
def test_a_task_with_odd_fields_is_refused_or_gives_finite_figures(seed):
    rng = np.random.default_rng(seed)
    assert_finite_run(odd_task(rng, tries=(3, 15, 60)[seed % 3]), rng, steps=6)
