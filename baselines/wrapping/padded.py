"""`Padding` as a wrapper, for a single env and for a vector env."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector.utils import batch_space

from baselines.rl.padding import Padding, padding_of
from baselines.wrapping.observations import Made, TransformWrapper, VectorTransform
from magswarm_env.base.checks import Array, InputError, finite_array
from magswarm_env.interface.layers import AnyEnv, note_of, noted, observe_of
from magswarm_env.loop.readings import LIMIT


class _Unpadding:
    """The action's half of the work."""

    env: Any
    action_space: Any
    _transform: Any

    @property
    def padding(self) -> Padding:
        """It has the `names` and the `action_names`."""
        return self._transform

    def _lane_space(self) -> Any:
        return noted(Box(-1, 1, (len(self.padding.action_names),), np.float32), self.env, {"padded": True})

    def step(self, actions: Array) -> Any:
        own = self.padding.action(finite_array("the padded action", actions, self.action_space.shape))
        return super().step(own)  # type: ignore[misc]


class _VectorPadding(_Unpadding, VectorTransform):
    def __init__(self, env: Any, *made: Any) -> None:
        super().__init__(env, *made)
        self.single_action_space = self._lane_space()
        self.action_space = batch_space(self.single_action_space, env.num_envs)


class LadderPadding(_Unpadding, TransformWrapper):
    """Give every rung of a ladder the same spaces. A vector env gets a vector wrapper.

    It goes outside any level of action and `FeatureObservation`, and inside `ObservationHistory`.
    """

    _for_batches = _VectorPadding

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.action_space = self._lane_space()

    @staticmethod
    def _make(env: AnyEnv) -> Made:
        note = note_of(env)
        if "history" in note or "padded" in note:
            raise InputError("LadderPadding goes inside ObservationHistory, and only once")
        task = env.unwrapped.task  # type: ignore[union-attr]
        return padding_of(task, note | {"observe": observe_of(env)}), LIMIT, {}
