"""The levels of action as users ask for them: here a residual may name any baseline, even an agent.

Agents are baselines, so they take their levels from `baselines.rl.actions`, which knows no baseline by name.
"""

from collections.abc import Mapping
from typing import Any

from baselines.policies.catalogue import make
from baselines.policy import Policy
from baselines.rl.acceleration import Acceleration
from baselines.rl.actions import RESIDUAL_SCALE, Correction
from baselines.rl.actions import ActionTransform as ActionTransform
from baselines.rl.actions import Amplitude as Amplitude
from baselines.rl.actions import Wrench as Wrench
from baselines.rl.sb3_told import LEVEL_ARGUMENTS
from baselines.wrapping.adoption import adopted
from magswarm_env import Task


class Residual(Correction):
    """A `Correction` of `baseline`, which is a name or a policy."""

    def __init__(self, task: Task, baseline: str | Policy = "noda-mmh", scale: float = RESIDUAL_SCALE) -> None:
        super().__init__(task, make(baseline, task) if isinstance(baseline, str) else adopted(baseline, task), scale)


_LEVELS: dict[str, Any] = {"amplitude": Amplitude, "wrench": Wrench, "residual": Residual, "acceleration": Acceleration}


def level_of(task: Task, note: Mapping[str, Any]) -> ActionTransform:
    """The one that a wrapper's `note` describes."""
    name = note["actions"]
    return _LEVELS[name](task, **{key: note[key] for key in LEVEL_ARGUMENTS[name] if key in note})
