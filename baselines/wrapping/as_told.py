"""A policy of any framework, under the wrappers and the statistics that its user says it was trained with."""

from collections.abc import Mapping
from typing import Any

from baselines.inner import assumptions_of, call_policy, inherit_needs
from baselines.rl.actions import ActionTransform
from baselines.rl.adapters import Wrapped
from baselines.rl.observations import Statistics
from baselines.wrapping.levels import level_of
from magswarm_env import Task
from magswarm_env.base.checks import Array, InputError


class _Normalising:
    """See `Policy`."""

    def __init__(self, policy: Any, statistics: Statistics) -> None:
        self.policy = policy
        self._statistics = statistics
        inherit_needs(self, policy)

    def predict(self, observation: Array, state: Any, episode_start: Any, deterministic: bool) -> tuple[Array, Any]:
        if (entries := self._statistics.mean.size) != observation.shape[-1]:
            raise InputError(f"the statistics are of {entries} entries, and the policy sees {observation.shape[-1]}")
        return call_policy(self.policy, self._statistics.normalise(observation), state, episode_start, deterministic)


class AsTold(Wrapped):
    """`note` is as the wrappers leave it on an action space. Any `statistics` are of what the last of them shows."""

    def __init__(self, policy: Any, task: Task, note: Mapping[str, Any], statistics: Statistics | None) -> None:
        self._note = {"actions": "amplitude", **note}
        shown = {key: value for key, value in self._note.items() if key in ("actions", "features", "padded", "history")}
        super().__init__(_Normalising(policy, statistics) if statistics else policy, task, **shown)
        told = [key if value is True else f"{key} {value}" for key, value in self._note.items()]
        told += ["observations normalised by the statistics of the file"] * bool(statistics)
        self._magswarm_assumptions = (
            *assumptions_of(policy),
            f"scored as said to be trained: {', '.join(told)}",
        )

    def _make_level(self, actions: str, task: Task) -> ActionTransform:
        return level_of(task, self._note)
