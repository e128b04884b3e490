"""What a learner sees in place of the observation."""

import numpy as np

from magswarm_env import ObservationLayout, Task
from magswarm_env.base.checks import Array


class Features:
    """The observation within ±5, and for each error a fine view of it, of its rate, and its integral, each within ±1.

    An error of one tolerance is 0.02 in the observation, which a network learns late; and without the integral, a
    policy that has no memory cannot cancel a slope. The scales are fixed by the task, so there are no statistics to
    store.
    """

    def __init__(self, task: Task) -> None:
        names = ObservationLayout(task).names
        counts = int(task.edge_slides.sum()), int(task.turns.sum())  # free axes of position, then of attitude
        self._errors = 2 * sum(counts)
        tolerance = np.repeat([task.position_tolerance, task.attitude_tolerance], counts)
        rate = 0.25 * np.repeat([task.sensors.position_bandwidth, task.sensors.attitude_bandwidth], counts)
        observed = np.repeat([[task.length_scale, task.speed_scale], [1.0, task.spin_scale]], counts, axis=0)
        self._gain = (observed / (4 * np.column_stack([tolerance, 2 * tolerance * rate]))).ravel()
        self._integral_gain = 0.6 * rate * task.hold
        self.size = len(names) + 3 * sum(counts)

    def __call__(self, observation: Array, state: Array | None, fresh: Array) -> tuple[Array, Array]:
        """Features (lanes, size) and the next `state`, which is the integral."""
        scaled = observation[:, : self._errors] * self._gain
        error = scaled[:, ::2]
        # Far from the target the integrand fades, so that the approach does not wind the integral up.
        carried = 0.0 if state is None else state * ~fresh[:, None]
        integral = carried + self._integral_gain * error / (1 + 0.25 * error * error)
        integral = integral.clip(-1, 1)
        seen = np.hstack([observation.clip(-5, 5), scaled / np.sqrt(1 + scaled * scaled), integral])
        return seen.astype(np.float32), integral
