"""The search for one episode's path of least energy, by damped Gauss–Newton steps that can stop at any time."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from baselines.control.actuators import Actuators
from baselines.control.planning.bodies import Bodies
from baselines.control.planning.energy import Effort, Energy, Episode
from baselines.control.planning.limits import Breach, Limits
from baselines.control.planning.path import Path, weights_at
from magswarm_env.base.checks import Array

_STRIDE = (0.05, 0.5)  # how far a position [m] and an attitude [rad] move at a damping of 1
_TRIES = 8  # of one step, each with more damping
_DAMPING = (1e-3, 1e4)  # the least and the most
FIRST_STEPS = 40  # in which a new plan is made
_FIRST_FIRMNESS = 0.01  # of the limits. It grows to 1 in those steps, so that the path can first find its way


class Plan(NamedTuple):
    """Attributes:
    path: The best so far.
    ease: (segments, n) as `Energy` has it.
    joules: The energy of the whole manoeuvre, which a unit residual of the `Limits` costs again.
    damping: Of the next step.
    steps: How many have been taken.
    """

    path: Path
    ease: Array
    joules: float
    damping: float = 1.0
    steps: int = 0


def _moved(path: Path, step: Array) -> Path:
    return path._replace(acceleration=path.acceleration - step.reshape(path.acceleration.shape))


class PathSearch:
    """Attributes:
    bodies: The coordinates that it plans.
    energy: Its measure of a path.
    """

    def __init__(self, actuators: Actuators, most_load: float) -> None:
        self.bodies = Bodies(actuators)
        self.energy = Energy(actuators, self.bodies, most_load)
        self._limits = Limits(actuators, self.bodies)
        self._most_load = most_load
        self._count = len(actuators.watts)
        self._least_joules = 1e-6 * actuators.watts.sum() * actuators.model.task.horizon
        stride = actuators.coordinates.by_kind(*_STRIDE)
        self._stride = stride[self.bodies.planned]

    def straight(self, knots: Array, value: Array, episode: Episode) -> Plan:
        """The smoothest path from rest at `value` to rest on the target, whatever is in the way."""
        lengths = np.diff(knots)
        ending = np.vstack(weights_at(knots, knots[-1:]))
        rate = np.zeros(value.shape)
        wanted = -np.vstack([value, rate])
        acceleration = np.linalg.pinv(ending / np.sqrt(lengths)) @ wanted / np.sqrt(lengths)[:, None]
        path = Path(knots, value, rate, acceleration)
        ease = np.full((len(lengths), self._count), self._most_load)
        effort = self.energy.effort(path, ease, episode)
        mean_load = min(effort.loads.mean() + 1e-9, self._most_load)
        return Plan(path, np.full(ease.shape, mean_load), self.energy.joules(path, effort) + self._least_joules)

    def improve(self, plan: Plan, episode: Episode, steps: int, is_whole: bool) -> Plan:
        """If the path `is_whole`, with none of it flown, its energy is that of the manoeuvre."""
        for _ in range(steps):
            plan, effort = self._step(plan, episode)
            joules = self.energy.joules(plan.path, effort) + self._least_joules if is_whole else plan.joules
            ease = self.energy.next_ease(plan.path, effort, plan.ease)
            plan = plan._replace(ease=ease, joules=joules, steps=plan.steps + 1)
        return plan

    def _step(self, plan: Plan, episode: Episode) -> tuple[Plan, Effort]:
        """The first step that lowers the cost, or none."""
        path, limits = plan.path, self._limits
        firmness = _FIRST_FIRMNESS ** max(1 - plan.steps / FIRST_STEPS, 0)
        effort = self.energy.effort(path, plan.ease, episode)
        root = np.sqrt(plan.joules)
        spending = Breach(effort.residuals.ravel() / root, self.energy.jacobian(path, effort, episode) / root)
        ending, zones, momentum = limits.breaches(path, episode, firmness, plan.joules, slopes=True)
        parts = spending, ending, zones, momentum
        residuals, jacobian = map(np.concatenate, zip(*parts, strict=True))
        normal, gradient = jacobian.T @ jacobian, residuals @ jacobian
        normal[np.diag_indices_from(normal)] *= 1 + 1e-12
        moves = weights_at(path.knots, path.knots[1:]).value
        metric = np.kron(moves.T @ moves / path.acceleration.size, np.diag(1 / self._stride**2))
        damping = plan.damping
        for _ in range(_TRIES):
            factor = cho_factor(normal + damping * metric, check_finite=False)
            step = cho_solve(factor, gradient, check_finite=False)
            if limits.is_nonholonomic:  # a straight step leaves the curved constraint, so a second one comes back to it
                found = limits.momentum(_moved(path, step), episode, firmness, slopes=False).residuals
                unforeseen = found - (momentum.residuals - momentum.jacobian @ step)
                step += cho_solve(factor, unforeseen @ momentum.jacobian, check_finite=False)
            tried = _moved(path, step)
            after = self.energy.effort(tried, plan.ease, episode)
            breaches = limits.breaches(tried, episode, firmness, plan.joules, slopes=False)
            cost = (after.residuals**2).sum() / plan.joules + sum((each.residuals**2).sum() for each in breaches)
            if cost < residuals @ residuals:
                return plan._replace(path=tried, damping=max(damping / 3, _DAMPING[0])), after
            damping = min(damping * 5, _DAMPING[1])
        return plan._replace(damping=1.0), effort
