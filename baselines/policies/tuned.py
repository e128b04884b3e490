"""The gains that are shipped for particular tasks. `magswarm tune --ship` writes them, and `make` reads them."""

import json
from collections.abc import Mapping

from pydantic import TypeAdapter, ValidationError

from baselines.shipped import WEIGHTS
from magswarm_env import TASKS, Task
from magswarm_env.base.checks import Frozen, InputError, one_line
from magswarm_env.base.files import replace_file, sole_writer
from magswarm_env.base.plugins import origin_of
from magswarm_env.tasks import ladder_of, rungs_down_from, suite_of
from magswarm_env.tasks.frontier import ORIGINS

GAINS_FILE = WEIGHTS / "gains.json"

# A released baseline keeps its gains on a released task.
_RELEASED_BASELINES = (
    "dipole-inverse",
    "exact-model",
    "learned-model",
    "noda-mmh",
    "optimal-allocation",
    "drift-consensus",
)


class _TaskGains(Frozen):
    """The id of a `task`, for the file's readers, and the `gains` of each baseline that is tuned on it."""

    task: str
    gains: dict[str, dict[str, int | float]]


def _read() -> dict[str, _TaskGains]:
    """By fingerprint."""
    try:
        return TypeAdapter(dict[str, _TaskGains]).validate_json(GAINS_FILE.read_bytes())
    except ValidationError as error:
        raise InputError(f"{GAINS_FILE}: {one_line(error)}") from None


def _forebears(task: Task) -> list[str]:
    """Its id; and for a rung, those of the rungs below it and of any task that its ladder varies."""
    origin = ORIGINS.get(ladder_of(task) or "")
    return [*rungs_down_from(task), origin] if origin else rungs_down_from(task)


def shipped_gains(name: str, task: Task) -> Mapping[str, float]:
    """Those for the task's fingerprint, or else for the first of its shipped `_forebears` that has any.

    So a baseline keeps its gains when an option, a stress or a calibration changes the task.
    """
    table = _read()
    tuned = {entry.task for entry in table.values() if name in entry.gains}
    for task_id in filter(tuned.__contains__, _forebears(task)):  # no other is hashed, which is slow for a large task
        for candidate in (task, TASKS.get(task_id, task)):
            entry = table.get(candidate.fingerprint)
            if entry and name in entry.gains:
                return entry.gains[name]
    return {}


def require_shippable(name: str, task: Task) -> None:
    """Raise if the gains of this baseline on this task may not change."""
    if origin_of(f"baseline {name}") or ":" in name:
        raise InputError(f"--ship is for magswarm's own baselines: write the gains of {name} into its code")
    if name in _RELEASED_BASELINES and suite_of(task) == "classic":
        raise InputError(f"{name} keeps its released gains on {task.name}, so that stored results still stand for it")


def ship_gains(name: str, task: Task, gains: Mapping[str, float]) -> None:
    """Make `gains` the ones that `make` gives the baseline `name` on `task`, in this installation."""
    require_shippable(name, task)
    with sole_writer(GAINS_FILE, patience=10):
        table = {fingerprint: entry.model_dump() for fingerprint, entry in _read().items()}
        table.setdefault(task.fingerprint, {"task": task.id, "gains": {}})["gains"][name] = dict(gains)
        replace_file(GAINS_FILE, (json.dumps(table, indent=1, sort_keys=True) + "\n").encode())
