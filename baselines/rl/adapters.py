"""Policies of other shapes as a `Policy`: one that was trained under our wrappers, and one that flies a single body."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.inner import call_policy, inherit_needs, is_sb3_model, on_arrays
from baselines.policy import as_batch, observe_asked
from baselines.rl.actions import RESIDUAL_SCALE, EdgeWrench, make_level
from baselines.rl.features import Features
from baselines.rl.observations import FrameStack, ObservationTransform
from magswarm_env import AgentLayout, ObservationLayout, Task, get_task
from magswarm_env.base.checks import Array, InputError, choose, finite_array
from magswarm_env.loop.readings import Observe

_ROUNDING = 2e-3  # of an action, which another batch may change in its last bits
# The levels' arguments that these adapters have, as a wrapper notes them on an action space.
_USUAL_LEVELS = {"allocator": "noda", "model": "learned", "baseline": "noda-mmh", "scale": RESIDUAL_SCALE}


def _inner(policy: Any, task: Task, repeated: dict[str, Any]) -> Any:
    """`policy`, for an adapter that does the work of the wrappers whose note is `repeated`."""
    if not is_sb3_model(policy):
        return on_arrays(policy)
    from baselines.rl.sb3_wrappers import Normalised

    note = getattr(policy.action_space, "magswarm", {})
    from_env = ("observe", "normalisation") if task.normalisation else ("observe",)
    for key, value in note.items():
        if key not in from_env and (_USUAL_LEVELS | repeated).get(key) != value:
            raise InputError(
                f"the model was trained with {key}={value!r}, which this adapter does not repeat: "
                "give the model itself to evaluate(), which finds its wrappers"
            )
    return Normalised(policy)


def _call(policy: Any, seen: Array, state: Any, fresh: Array, deterministic: bool, entries: int) -> tuple[Array, Any]:
    """Its actions (rows, `entries`) for `seen` (rows, ...), and its next state."""
    actions, state = call_policy(policy, seen, state, fresh, deterministic)
    return finite_array("the actions", actions, (len(seen), entries)), state


class _WrappedState(NamedTuple):
    transforms: tuple[Any, ...]
    policy: Any = None
    level: Any = None


class Wrapped:
    """`policy` as it was trained under the wrappers that these arguments name. See `Policy`.

    A Stable-Baselines3 model does not need this, since the evaluator finds its wrappers.

    Args:
        policy: A function of one observation, or an object with `predict` for batches.
        task: Or a task's id.
        actions: "amplitude", or "wrench" or "residual" for `WrenchAction` and `ResidualAction` with their defaults.
        features: Whether it was under `FeatureObservation`.
        history: The frames of an `ObservationHistory` outside that.
    """

    observe: Observe

    def __init__(
        self, policy: Any, task: Task | str, *, actions: str = "amplitude", features: bool = False, history: int = 1
    ) -> None:
        task = get_task(task)
        repeated = {"actions": actions, "features": features, "history": history}
        self.policy = _inner(policy, task, repeated)
        inherit_needs(self, self.policy)
        self._layout = ObservationLayout(task, observe_asked(self))
        self._level = make_level(actions, task)
        self._transforms: list[ObservationTransform] = [Features(task, observe_asked(self))] if features else []
        self._transforms.append(FrameStack(self._transforms[0].size if features else len(self._layout.names), history))

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update({name.replace("_sights", "_transforms"): value for name, value in attributes.items()})

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, _WrappedState]:
        """See `Policy`."""
        shape, batch, fresh = as_batch(observation, self._layout, state and state.transforms, episode_start)
        state = state or _WrappedState((None,) * len(self._transforms))
        seen = batch
        memories = []
        for transform, before in zip(self._transforms, state.transforms, strict=True):
            seen, after = transform(seen, before, fresh)
            memories.append(after)
        output, own = _call(self.policy, seen, state.policy, fresh, deterministic, self._level.size)
        action, level = self._level(batch.astype(np.float32), output, state.level, fresh)
        return action.reshape(*shape, -1), _WrappedState(tuple(memories), own, level)


class _BodiesState(NamedTuple):
    together: Any = None
    alone: Any = None


class PerBody:
    """Each body is flown by `policy`, which sees that body's local observation alone. See `Policy`.

    The evaluator puts it on the task's decentralised board. The bodies come to `policy` as the rows of one batch. One
    body is also flown alone, and an error is raised if its action differs, since the policy has then mixed the rows.

    Args:
        policy: A function of one agent's observation, or an object with `predict` that keeps its memory in `state`.
            With the attribute `observe = "raw"` it sees its own readings too.
        task: Or a task's id.
        actions: "amplitude" for an agent's action in `parallel_env`, or "edge-wrench" for that of `EdgeWrenchAction`.
    """

    observe: Observe

    def __init__(self, policy: Any, task: Task | str, *, actions: str = "amplitude") -> None:
        task = get_task(task)
        self.policy = _inner(policy, task, {"actions": actions})
        inherit_needs(self, self.policy)
        self._whole = ObservationLayout(task, observe_asked(self))
        self._agents = AgentLayout(task, observe_asked(self))
        at_edges = choose("action level", actions, ("amplitude", "edge-wrench")) == "edge-wrench"
        self._level = EdgeWrench(task) if at_edges else None
        self._bodies = len(task.bodies)

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, _BodiesState]:
        """See `Policy`."""
        shape, batch, fresh = as_batch(observation, self._whole, None, episode_start)
        state = state or _BodiesState()
        entries = self._level.size if self._level else self._agents.action_size
        rows = self._agents.observations(batch).reshape(-1, len(self._agents.names))
        starts = fresh.repeat(self._bodies)
        actions, together = _call(self.policy, rows, state.together, starts, deterministic, entries)
        one = slice(self._bodies // 2, self._bodies // 2 + 1)
        lone_action, alone = _call(self.policy, rows[one], state.alone, starts[one], deterministic, entries)
        if deterministic and np.abs(lone_action - actions[one]).max() > _ROUNDING:
            raise InputError(
                "a body's action is not a function of its own observations: the policy mixes the rows of a batch, "
                "draws random numbers, or keeps memory outside `state`"
            )
        actions = actions.reshape(len(batch), self._bodies, entries)
        action = self._level(batch, actions) if self._level else self._agents.action(actions).astype(np.float32)
        return action.reshape(*shape, -1), _BodiesState(together, alone)
