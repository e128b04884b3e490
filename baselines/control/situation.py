"""One hold as a controller knows it: the estimator's belief, and all that follows from it on the task's `Model`."""

import functools

import numpy as np

from baselines.control.actuators import Actuators, Forms
from baselines.control.messages import Belief, Sensed, Setpoint
from magswarm_env import Estimate, Model, State
from magswarm_env.base.checks import Array
from magswarm_env.dynamics.coordinates import Coordinates, Errors
from magswarm_env.dynamics.dynamics import to_records
from magswarm_env.physics.rotations import to_matrix
from magswarm_env.simulator.state import to_state


class Situation:
    """What a reference, a law and an allocator are given. Each figure is worked out when it is first asked for.

    Attributes:
        sensed: What the estimator was given.
        belief: What it gave.
        setpoint: The reference's, or None for the task's own target.
        coordinates: Those of the flat arrays (lanes, m), as `Model.coordinates`.
        fresh: (lanes,) whether the episode starts.
        time: (lanes,) that the belief is for [s].
        budget: (lanes,) what is left of the controller's own energy budget [J]; infinite without one.
    """

    def __init__(
        self,
        coordinates: Coordinates,
        actuators: Actuators,
        sensed: Sensed,
        belief: Belief,
        budget: Array,
        setpoint: Setpoint | None = None,
    ) -> None:
        self.coordinates = coordinates
        self.actuators = actuators
        self.sensed = sensed
        self.belief = belief
        self.budget = budget
        self.setpoint = setpoint
        self.fresh = sensed.fresh
        self.time = sensed.time if belief.time is None else belief.time

    def toward(self, setpoint: Setpoint | None) -> "Situation":
        """The same, with errors that are measured from `setpoint`."""
        if setpoint is self.setpoint:
            return self
        return Situation(self.coordinates, self.actuators, self.sensed, self.belief, self.budget, setpoint)

    @property
    def model(self) -> Model:
        """The task's."""
        return self.actuators.model

    @functools.cached_property
    def estimate(self) -> Estimate:
        """The belief's, with its errors and their rates measured from the setpoint."""
        seen = self.belief.estimate
        if self.setpoint is None:
            return seen
        linear, angular = self.coordinates.linear, self.coordinates.angular
        return seen._replace(
            position_error=seen.position_error - linear(self.setpoint.offset),
            velocity=seen.velocity - linear(self.setpoint.rate),
            attitude_error=seen.attitude_error - angular(self.setpoint.offset),
            angular_velocity=seen.angular_velocity - angular(self.setpoint.rate),
        )

    @functools.cached_property
    def error(self) -> Array:
        """(lanes, m) from the setpoint [m, rad]."""
        return self.coordinates.flat(self.estimate.position_error, self.estimate.attitude_error)

    @functools.cached_property
    def rate(self) -> Array:
        """(lanes, m) of that error [m/s, rad/s]."""
        return self.coordinates.flat(self.estimate.velocity, self.estimate.angular_velocity)

    @property
    def covariance(self) -> Array | None:
        """(lanes, 2m, 2m) of `error` and then `rate`, if the estimator gives one."""
        covariance = self.belief.covariance
        return covariance() if callable(covariance) else covariance

    @functools.cached_property
    def foreseen(self) -> Array | None:
        """(lanes, m) the estimator's disturbance less the setpoint's acceleration. None if there is neither."""
        disturbance = self.belief.disturbance
        if self.setpoint is None:
            return disturbance
        return (0.0 if disturbance is None else disturbance) - self.setpoint.acceleration

    @functools.cached_property
    def drift(self) -> Array:
        """(lanes, m) the error's acceleration under a command of zero: `foreseen`, drag, the orbit and the target's."""
        middle = self.time + self.model.task.hold / 2
        linear = self.model.dynamics.coasting(self.states) - self.coordinates.targets(middle).acceleration
        return self.coordinates.gather(linear) + (0.0 if self.foreseen is None else self.foreseen)

    @property
    def energy(self) -> Array:
        """(lanes,) what the coils may yet spend, by the `budget` and the batteries [J]."""
        charge = self.sensed.estimate.charge
        # The bodies share each force's cost, so the emptiest battery says what they have left together.
        return self.budget if charge is None else np.minimum(self.budget, charge.min(axis=1) * charge.shape[1])

    @property
    def state(self) -> State:
        """The belief as `Model`'s methods take it."""
        return to_state(self.states, self.time, self.sensed.estimate.charge)

    @functools.cached_property
    def states(self) -> Array:
        """(lanes, n) the same as `STATE` records."""
        if self.belief.states is not None:
            return self.belief.states
        from_target = self.toward(None)
        errors = Errors(from_target.error, from_target.rate)
        return self.coordinates.states(errors, self.coordinates.targets(self.time), self.estimate.wheel_momentum)

    @functools.cached_property
    def drawn(self) -> Array:
        """(lanes, n) the belief's parameters, or the nominal ones, as `DRAWN` records."""
        parameters = self.belief.parameters
        records = self.model.dynamics.nominal if parameters is None else to_records(parameters)
        return np.broadcast_to(records, self.states.shape).copy()

    @functools.cached_property
    def rotation(self) -> Array:
        """(lanes, n, 3, 3) body to world."""
        return to_matrix(self.states["attitude"])

    @functools.cached_property
    def forms(self) -> Forms:
        """Of the coils, on the controller's coil model."""
        return self.actuators.forms(self.states, self.drawn)

    @functools.cached_property
    def gyroscopic(self) -> Array | float:
        """The accelerations that spinning brings by itself, which every allocator cancels. Over `Actuators`' own m."""
        wheels = self.actuators.wheels
        return wheels.gyroscopic(self.states, self.rotation) if wheels.nutates else 0.0
