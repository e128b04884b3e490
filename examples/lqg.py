"""An LQG controller for TrackNear, on the range sensor's own readings. docs/model.md has all that it uses.

magswarm bench --task TrackNear --policy examples/lqg.py:LQG --policy noda-mmh
"""

import numpy as np
from scipy.linalg import solve_discrete_are

from magswarm_env import Model, ObservationLayout


class LQG:
    """Estimates the glider's position, its velocity and the slope, and commands an acceleration."""

    observe = "raw"

    def __init__(self, task):
        self.model = Model(task)
        self.layout = ObservationLayout(task, observe="raw")
        self.goal = self.model.to_vector(self.model.target())
        amplitudes = np.zeros((2, 2, 1, 2, 3))  # which of the two, body, carrier, sin|cos, axis
        amplitudes[0, 0, 0, 0, 0] = amplitudes[1, 1, 0, 0, 0] = task.bodies[0].coil.peak_dipole[0]
        self.base, self.glider = self.model.encode(amplitudes)  # each body's facing winding, at its peak

        a, _ = self.model.linearise(self.model.target(), np.zeros(task.action_size))
        self.b = b = np.array([task.hold**2 / 2, task.hold])  # what a steady acceleration does in a hold
        cost = solve_discrete_are(a, b[:, None], np.diag([1.0, 6.0]), 40.0)
        self.feedback = b @ cost @ a / (40.0 + b @ cost @ b)

        with_slope = np.block([[a, b[:, None]], [0, 0, 1]])
        sensed = np.array([1, -task.hold / 2, 0])  # a hold's mean reading is about half a hold old
        drift = np.diag([0, 1e-5, 2e-6]) ** 2
        noise = 0.7e-3**2  # of that mean [m²]
        spread = solve_discrete_are(with_slope.T, sensed[:, None], drift, noise)
        self.correction = spread @ sensed / (noise + sensed @ spread @ sensed)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        model = self.model
        read = self.layout.readings(np.atleast_2d(observation))
        gap = read.separation[:, 0, 0]
        belief = np.outer(gap, [1.0, 0, 0])
        if state is not None:
            expected = state[0][:, 0] - state[0][:, 1] * read.range_age[:, 0]
            corrected = state[0] + np.outer((gap - expected) * read.range_seen[:, 0], self.correction)
            belief = np.where(np.reshape(False if episode_start is None else episode_start, (-1, 1)), belief, corrected)
        motion, slope = np.split(belief, [2], axis=1)
        now = model.from_vector(motion, model.estimate(observation).time)

        error = np.clip(motion - self.goal, [-0.025, -np.inf], [0.025, np.inf])  # a long way is gone at a safe speed
        wanted = -(error * self.feedback).sum(axis=1, keepdims=True) - slope
        most = model.wrench(now, self.base + self.glider, still=True)[:, 1, :1] / model.task.mass[1]
        share = np.clip(wanted / most, -1, 1)
        action = np.sqrt(np.abs(share)) * (self.base + np.sign(share) * self.glider)

        ahead = model.to_vector(model.step(now, action)) + slope * self.b
        return action.reshape(*np.shape(observation)[:-1], -1), (np.hstack([ahead, slope]),)
