"""The env's own estimator, and how the others put their states into its form."""

from baselines.control.messages import Belief, Sensed
from magswarm_env import Estimate
from magswarm_env.base.checks import Array
from magswarm_env.dynamics.coordinates import Coordinates


class SharedEstimator:
    """See `Estimator`. It passes on the observation's estimates."""

    observe = "estimates"

    def estimate(self, sensed: Sensed, memory: None) -> tuple[Belief, None]:
        return Belief(sensed.estimate), None


def estimate_of(states: Array, time: Array, edges: Coordinates, seen: Estimate) -> Estimate:
    """For `states` (lanes, n) `STATE` at `time` (lanes,). What they do not tell is as it was `seen`."""
    value, rate = edges.errors(states, edges.targets(time))
    return seen._replace(
        position_error=edges.linear(value),
        velocity=edges.linear(rate),
        attitude_error=edges.angular(value),
        angular_velocity=edges.angular(rate),
        separation=edges.across(states["position"]),
        wheel_momentum=states["wheel"],
    )
