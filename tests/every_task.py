"""The ids for a test that runs on every task."""

import pytest

from magswarm_env import TASKS
from magswarm_env.tasks import LADDERS

# One rung of each ladder, which has all that is new in it. The others differ from it in figures alone.
_QUICK = [f"MagSwarm/{name}-v0" for name in ("Array16", "Assemble3", "Thrift4", "Bare5", "Faults5")]
_SLOW = {rung for rungs in LADDERS.values() for rung in rungs} - set(_QUICK)


def case(task_id, *more):
    """Parameters that begin with a task's id."""
    name = "-".join([task_id.split("/")[1], *more])
    return pytest.param(task_id, *more, id=name, marks=[pytest.mark.slow] * (task_id in _SLOW))


EVERY_TASK = [case(task_id) for task_id in TASKS]
UNLIKE_TASKS = [task_id for task_id in TASKS if task_id not in _SLOW]
