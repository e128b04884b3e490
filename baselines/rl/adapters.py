"""Policies of other shapes as a `Policy`: one that was trained under our wrappers, and one that flies a single body."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.allocation.pair import PairAllocator
from baselines.coil_model.protocol import CoilModel
from baselines.control.neighbourhood.pushing import Pushing, pushing
from baselines.inner import call_policy, inherit_needs, is_sb3_model, on_arrays
from baselines.policy import as_batch, observe_asked
from baselines.rl.actions import RESIDUAL_SCALE, ActionTransform, EdgeWrench, make_level
from baselines.rl.features import Features
from baselines.rl.observations import FrameStack, ObservationTransform
from baselines.rl.padding import Padding
from magswarm_env import AgentLayout, ObservationLayout, Task, get_task
from magswarm_env.base.checks import Array, InputError, choose, finite_array
from magswarm_env.loop.readings import Observe

_ROUNDING = 2e-3  # of an action, which another batch may change in its last bits
_WITNESSES = 8  # bodies that are flown a second time
# The levels' arguments that these adapters have, as a wrapper notes them on an action space.
_USUAL_LEVELS = {"allocator": "noda", "model": "learned", "baseline": "noda-mmh", "scale": RESIDUAL_SCALE}


def _inner(policy: Any, task: Task, repeated: dict[str, Any]) -> Any:
    """`policy`, for an adapter that does the work of the wrappers whose note is `repeated`."""
    if not is_sb3_model(policy):
        return on_arrays(policy)
    from baselines.rl.sb3_wrappers import Normalised

    note = getattr(policy.action_space, "magswarm", {})
    from_env = ("observe", "normalisation") if task.normalisation else ("observe",)
    usual = _USUAL_LEVELS | ({"model": "exact", "allocator": None} if note.get("actions") == "acceleration" else {})
    for key, value in note.items():
        if key not in from_env and (usual | repeated).get(key) != value:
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
        actions: "amplitude"; or "acceleration", "wrench" or "residual" for their wrappers, with the defaults.
        features: Whether it was under `FeatureObservation`.
        padded: Whether it was under `LadderPadding` outside those.
        history: The frames of an `ObservationHistory` outside all of them.
    """

    observe: Observe
    _padding: Padding | None = None

    def __init__(
        self,
        policy: Any,
        task: Task | str,
        *,
        actions: str = "amplitude",
        features: bool = False,
        history: int = 1,
        padded: bool = False,
    ) -> None:
        task = get_task(task)
        repeated = {"actions": actions, "features": features, "history": history, "padded": padded}
        self.policy = _inner(policy, task, repeated)
        inherit_needs(self, self.policy)
        self._layout = ObservationLayout(task, observe_asked(self))
        self._level = self._make_level(actions, task)
        self._transforms: list[ObservationTransform] = [Features(task, observe_asked(self))] if features else []
        if padded:
            wheels = any(name.startswith("wheel") for name in self._level.names)
            self._padding = Padding(task, actions, features, observe_asked(self), wheels)
            self._transforms.append(self._padding)
        entries = self._transforms[-1].size if self._transforms else len(self._layout.names)
        self._transforms.append(FrameStack(entries, history))

    def _make_level(self, actions: str, task: Task) -> ActionTransform:
        return make_level(actions, task)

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
        entries = len(self._padding.action_names) if self._padding else self._level.size
        output, own = _call(self.policy, seen, state.policy, fresh, deterministic, entries)
        output = self._padding.action(output) if self._padding else output
        action, level = self._level(batch.astype(np.float32), output, state.level, fresh)
        return action.reshape(*shape, -1), _WrappedState(tuple(memories), own, level)


class _BodiesState(NamedTuple):
    together: Any = None
    alone: Any = None
    sent: Array | None = None


class PerBody:
    """Each body is flown by `policy`, which sees that body's local observation alone. See `Policy`.

    The evaluator takes `policy` and these arguments from it, and splits the observation itself. The bodies come to
    `policy` as the rows of one batch. A few are also flown in a batch of their own, and an error is raised if their
    actions differ there, since the policy has then mixed the rows.

    Args:
        policy: A function of one agent's observation, or an object with `predict` that keeps its memory in `state`.
            With the attribute `observe = "raw"` it sees its own readings too.
        task: Or a task's id.
        actions: "amplitude" for an agent's action in `parallel_env`, or "edge-wrench" for that of `EdgeWrenchAction`.
        messages: How many numbers each body sends to each neighbour in a hold, up to 16. See `AgentLayout`.
        allocator, model, pooled: Of the level "edge-wrench", as for `EdgeWrenchAction`.
    """

    observe: Observe
    _options: Mapping[str, Any] = MappingProxyType({})

    def __init__(
        self,
        policy: Any,
        task: Task | str,
        *,
        actions: str = "amplitude",
        messages: int = 0,
        allocator: str | PairAllocator = "noda",
        model: str | CoilModel = "learned",
        pooled: bool = False,
    ) -> None:
        task = get_task(task)
        self.policy = _inner(policy, task, {"actions": actions})
        inherit_needs(self, self.policy)
        self._whole = ObservationLayout(task, observe_asked(self))
        self._agents = AgentLayout(task, observe_asked(self), messages)
        at_edges = choose("action level", actions, ("amplitude", "edge-wrench")) == "edge-wrench"
        if not at_edges and (allocator, model, pooled) != ("noda", "learned", False):
            raise InputError('an allocator, a model and pooling are for actions="edge-wrench"')
        self._level = EdgeWrench(task, allocator, model, pooled) if at_edges else None
        self._bodies = len(task.bodies)
        self._options = {"messages": messages, "allocator": allocator, "model": model, "pooled": pooled}

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, _BodiesState]:
        """See `Policy`."""
        shape, batch, fresh = as_batch(observation, self._whole, None, episode_start)
        state = state or _BodiesState()
        agents = self._agents
        entries = (self._level.size if self._level else agents.action_size) + agents.sent_size
        rows = agents.observations(batch, state.sent, fresh).reshape(-1, len(agents.names))
        starts = fresh.repeat(self._bodies)
        answers, together = _call(self.policy, rows, state.together, starts, deterministic, entries)
        few = np.linspace(len(rows) - 1, 0, min(_WITNESSES, len(rows) // 2)).astype(int)
        again, alone = _call(self.policy, rows[few], state.alone, starts[few], deterministic, entries)
        if deterministic and not np.allclose(again, answers[few], rtol=_ROUNDING, atol=_ROUNDING):
            raise InputError(
                "a body's action is not a function of its own observations: the policy mixes the rows of a batch, "
                "draws random numbers, or keeps memory outside `state`"
            )
        actions, sent = agents.split(answers.reshape(len(batch), self._bodies, entries))
        action = self._level(batch, actions) if self._level else agents.action(actions).astype(np.float32)
        return action.reshape(*shape, -1), _BodiesState(together, alone, sent)


def as_pushing(policy: object, task: Task) -> Pushing | None:
    """The force that each body of a policy asks of its edges. None if it has no such law."""
    if not isinstance(policy, PerBody):
        return pushing(getattr(policy, "law", None), task)
    if policy._level and observe_asked(policy) == "estimates":
        return Pushing(policy.policy, policy._agents.messages, float(policy._level.units[0]))
    return pushing(policy.policy, task)


def split_anew(entry: object, task: Task) -> PerBody | None:
    """A `PerBody` of our own for `task`, with what `entry` declares. So no code of the entry's sees the whole swarm.

    None unless `entry` is a `PerBody` whose `predict` has been left as it is.
    """
    if not (isinstance(entry, PerBody) and getattr(entry.predict, "__func__", None) is PerBody.predict):
        return None
    own = PerBody(entry.policy, task, actions="edge-wrench" if entry._level else "amplitude", **entry._options)
    inherit_needs(own, entry)
    return own
