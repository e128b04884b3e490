"""A controller for one body of Array, which talks to its neighbours.

To climb the ladder with it: magswarm bench --ladder Array --policy examples/array_agents.py:per_body
"""

import numpy as np

import baselines
import magswarm_env

MESSAGE = 3  # numbers: how far the sender thinks that it is from its place


class Body:
    """A spring and a damper on each edge, and a PID on its attitude. The observations come as the rows of a batch."""

    def __init__(self, task, spring=0.6, damper=0.035, shared=0.2):
        layout = magswarm_env.AgentLayout(task, messages=MESSAGE)
        self.error, self.velocity = map(layout.entries, ("position_error", "velocity"))
        self.turn, self.spin = map(layout.entries, ("attitude_error", "angular_velocity"))
        self.heard, self.message = map(layout.entries, ("heard", "message"))
        self.spring, self.damper, self.shared = spring, damper, shared

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        error, heard = observation[:, self.error], observation[:, self.heard]
        # A neighbour's own displacement, less the edge's error, says where this body is.
        place = 0.98 * (heard * (observation[:, self.message] - error)).sum(axis=1) / heard.sum(axis=1).clip(1)
        apart = heard * (observation[:, self.message] - place[:, None])
        push = -self.spring * error - self.shared * apart - self.damper * observation[:, self.velocity]
        # Its memory is the sum of its attitude errors, which cancels a steady torque.
        summed = observation[:, self.turn] + (0 if state is None else state * ~episode_start[:, None])
        turn = -2.5 * observation[:, self.turn] - 1.3 * observation[:, self.spin] - 0.2 * summed
        return np.hstack([push.reshape(len(push), -1), turn, np.tile(place, error.shape[1])]), summed


def per_body(task):
    return baselines.PerBody(Body(task), task, actions="edge-wrench", messages=MESSAGE)
