"""Write a controller and score it:

magswarm bench --task TrackNear --policy examples/own_policy.py:Spring --policy exact-model
"""

import numpy as np

from magswarm_env import ObservationLayout


class Spring:
    """PID on the gap, with the two facing windings alone and no model of the coils."""

    def __init__(self, task):
        self.layout, self.task = ObservationLayout(task), task

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        estimate = self.layout.decode(observation)  # one observation or a batch, in SI
        error, velocity = estimate.position_error[..., 0, 0], estimate.velocity[..., 0, 0]
        integral = np.zeros_like(error) if state is None else state[0]
        if episode_start is not None:
            integral = integral * ~np.reshape(episode_start, error.shape)
        integral = integral + np.clip(error, -0.01, 0.01) * self.task.hold
        pull = np.clip(15 * error + 50 * velocity + 1.5 * integral, -1, 1)

        action = np.zeros(error.shape + self.task.action_shape, np.float32)  # body, carrier, sin|cos, axis
        action[..., 0, 0, 0, 0] = np.sqrt(np.abs(pull))
        action[..., 1, 0, 0, 0] = np.sqrt(np.abs(pull)) * np.sign(pull)  # in phase attracts
        return action.reshape(*error.shape, -1), (integral,)
