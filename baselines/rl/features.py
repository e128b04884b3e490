"""The features that the agents of `magswarm train` see. They are a `Sight`."""

import numpy as np

from magswarm_env import ObservationLayout, Task
from magswarm_env.base.arrays import join, root
from magswarm_env.base.checks import Array
from magswarm_env.loop.readings import Observe


class Features:
    """The observation within ±5, and for each error a fine view of it, of its rate, and its integral, each within ±1.

    An error of one tolerance is 0.02 in the observation, which a network learns late; and without the integral, a
    policy that has no memory cannot cancel a slope. The scales are fixed by the task, so there are no statistics to
    store.
    """

    LIMIT = 5.0

    def __init__(self, task: Task, observe: Observe = "estimates") -> None:
        counts = int(task.edge_slides.sum()), int(task.turns.sum())
        plain = ObservationLayout(task, observe).names
        self._set_scales(task, counts, len(plain))
        errors = plain[: self._errors]
        self.names = (*plain, *(f"fine_{name}" for name in errors), *(f"integral_{name}" for name in errors[::2]))

    def _set_scales(self, task: Task, counts: tuple[int, int], entries: int) -> None:
        """For `entries` that open with an error and its rate for so many axes of position, and then of attitude."""
        self._errors = 2 * sum(counts)
        tolerance = np.repeat([task.position_tolerance, task.attitude_tolerance], counts)
        rate = 0.25 * np.repeat([task.sensors.position_bandwidth, task.sensors.attitude_bandwidth], counts)
        observed = np.repeat([[task.length_scale, task.speed_scale], [1.0, task.spin_scale]], counts, axis=0)
        self._gain = (observed / (4 * np.column_stack([tolerance, 2 * tolerance * rate]))).ravel()
        self._integral_gain = 0.6 * rate * task.hold
        self.size = entries + 3 * sum(counts)

    def fine_view(self, errors: Array) -> Array:
        """Of errors and their rates (lanes, entries), as they open an observation."""
        scaled = errors * self._gain
        return scaled / root(1 + scaled * scaled)

    def __call__(self, observation: Array, state: Array | None, fresh: Array) -> tuple[Array, Array]:
        """Features (lanes, size) and the next `state`, which is the integral. It takes JAX's arrays too."""
        errors = observation[:, : self._errors]
        error = errors[:, ::2] * self._gain[::2]
        # Far from the target the integrand fades, so that the approach does not wind the integral up.
        carried = 0.0 if state is None else state * ~fresh[:, None]
        integral = carried + self._integral_gain * error / (1 + 0.25 * error * error)
        integral = integral.clip(-1, 1)
        seen = join([observation.clip(-self.LIMIT, self.LIMIT), self.fine_view(errors), integral])
        return seen.astype(np.float32), integral


class EdgeFeatures(Features):
    """Those of one edge, as one of its ends sees it. Its observation is the entries `NAMES` of an agent's slot."""

    NAMES = tuple(f"{quantity}.{axis}" for axis in "xyz" for quantity in ("position_error", "velocity"))

    def __init__(self, task: Task) -> None:
        self._set_scales(task, (3, 0), len(self.NAMES))
