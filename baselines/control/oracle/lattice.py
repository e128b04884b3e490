"""The oracle of a lattice in orbit: a central law that cancels the true disturbances, on the pairs of the baselines."""

import numpy as np

from baselines.allocation.noda import shipped_noda
from baselines.coil_model.protocol import coil_model
from baselines.control.batched import mix, of_state, times
from baselines.control.controller import Actuator
from baselines.control.kalman.coordinates import turns_between
from baselines.control.law import attitude_terms
from magswarm_env import Estimate, Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.estimate import ExtendedEstimate, Extras
from magswarm_env.loop.plant import body_records, target_attitudes
from magswarm_env.physics.rotations import to_matrix
from magswarm_env.view import Truth

_POSITION_SHARE = 0.1  # of `rate` times the estimator's bandwidth, at which errors decay near the target
_REACH = 0.3  # the error, in tolerances, beyond which the speed of approach grows no more than its root
_ATTITUDE_RATE = 0.5  # in inverse holds


class LatticeOracle:
    """It keeps no memory."""

    def __init__(self, task: Task, rate: float) -> None:
        assert task.orbit is not None
        self._task = task
        self._rate = _POSITION_SHARE * rate * task.sensors.position_bandwidth
        self._orbit = task.orbit.matrix[3:]
        self._attitudes = target_attitudes(task)
        self._mobility = body_records(task)["mobility"].copy()
        self._across = task.incidence.T
        self._pushes = np.linalg.pinv(task.incidence.T @ task.incidence, rtol=1e-10, hermitian=True)
        self._actuator = Actuator(task, shipped_noda(), coil_model("learned"), local=True)

    def _estimate(self, truth: Truth) -> Estimate:
        """One without error."""
        task = self._task
        states = truth.states
        time = truth.holds * task.hold
        targets = task.resolved_target_motion.at(task.target_origin, time)
        field = task.true_orbit.known_field(task, time) if task.true_orbit else None
        estimate = ExtendedEstimate(
            position_error=mix(self._across, states["position"] - targets.position),
            velocity=mix(self._across, states["velocity"] - targets.velocity),
            attitude_error=turns_between(self._attitudes, states["attitude"]),
            angular_velocity=states["spin"],
            carrier_phase=np.zeros((len(time), 0)),
            separation=mix(self._across, states["position"]),
            wheel_momentum=states["wheel"],
        )
        return estimate.having(Extras(target_acceleration=None, charge=None, earth_field=field))

    def __call__(self, truth: Truth, state: Array | None) -> tuple[Array, None]:
        seen = self._estimate(truth)
        error, velocity = seen.position_error, seen.velocity
        farthest = np.linalg.norm(error, axis=2).max(axis=1)[:, None, None] / self._task.position_tolerance
        rate = self._rate / np.sqrt(1 + farthest / _REACH)
        natural = of_state(self._orbit, error, velocity) + mix(self._across, truth.conditions["slope"])
        linear = -self._rate * (velocity + rate * error) - rate * velocity - natural

        turn, turning = attitude_terms(seen.attitude_error, seen.angular_velocity)
        spin_rate = _ATTITUDE_RATE / self._task.hold
        rotation = to_matrix(truth.states["attitude"])
        disturbed = times(rotation, times(self._mobility, times(rotation, truth.conditions["torque"], transposed=True)))
        angular = -(spin_rate**2) * turn - 2 * spin_rate * turning - disturbed
        wanted = np.concatenate([mix(self._pushes, linear), angular, np.zeros_like(angular)], axis=1)
        return self._actuator(seen, wanted).action, None
