"""What the parts of a controller pass to each other. All is in SI, and every array has lanes as its first axis.

A flat array (lanes, m) is over `Model.coordinates`: each edge's free axes and then each body's, as in the observation.
"""

from collections.abc import Callable
from typing import NamedTuple

from magswarm_env import Estimate, Readings
from magswarm_env.base.checks import Array
from magswarm_env.tasks.disturbances.disturbance import Conditions


class Sensed(NamedTuple):
    """What an estimator is given at the end of a hold.

    Attributes:
        estimate: That of the env's own filter.
        readings: The hold's own. None for an estimator whose `observe` is "estimates".
        actions: (lanes, delay + 1, entries) the action that acted in that hold, and then those that wait.
        time: (lanes,) since the start of the episode [s].
        phase: (lanes, carriers) ωt at that time [rad].
        fresh: (lanes,) whether the episode starts, so that the lane's memory is to be forgotten.
    """

    estimate: Estimate
    readings: Readings | None
    actions: Array
    time: Array
    phase: Array
    fresh: Array


class Belief(NamedTuple):
    """What an estimator gives. Only the first is needed.

    Attributes:
        estimate: The errors and their rates. `sensed.estimate._replace(...)` makes one.
        disturbance: (lanes, m) steady accelerations that nothing commands [m/s², rad/s²].
        parameters: The bodies' masses and gains, as `Model.nominal()` has them, with or without an axis for the lanes.
        covariance: (lanes, 2m, 2m) of the errors and then their rates, or a function that works it out when asked.
        time: (lanes,) that all this is for, if the estimator predicts through the task's delay [s].
        states: The same as the simulator's records, which spares the shipped estimators a conversion.
    """

    estimate: Estimate
    disturbance: Array | None = None
    parameters: Conditions | None = None
    covariance: Array | Callable[[], Array] | None = None
    time: Array | None = None
    states: Array | None = None


class Setpoint(NamedTuple):
    """What a reference gives: where to be now, beside the task's own target. Each is (lanes, m).

    Attributes:
        offset: The errors that the law should hold in place of zero [m, rad].
        rate: Their rates; for an attitude, the angular velocity.
        acceleration: The mean rate of those over the coming hold.
    """

    offset: Array
    rate: Array
    acceleration: Array


class Command(NamedTuple):
    """What a law gives. A plain array stands for its `acceleration`.

    Attributes:
        acceleration: (lanes, m) that coils and wheels should add to free motion [m/s², rad/s²].
        wheels: (lanes, n, 3) torques on the wheels, in the body frames, for the coils to balance [N·m]. It unloads
            them. The "joint" allocator unloads them by itself, and ignores this.
        failed: (lanes,) whether a solver failed, which the controller's `state.failed_solves` counts.
    """

    acceleration: Array
    wheels: Array | None = None
    failed: Array | None = None


class Actuation(NamedTuple):
    """What an allocator gives.

    Attributes:
        action: (lanes, entries) the env's.
        delivered: (lanes, m) the accelerations that it gives on the coil model. They fall short in saturation. None
            means as commanded.
    """

    action: Array
    delivered: Array | None = None
