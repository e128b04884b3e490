"""The search for one episode's path of least energy, by damped Gauss–Newton steps that can stop at any time."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from baselines.control.actuators import Actuators
from baselines.control.planning.bodies import Bodies
from baselines.control.planning.energy import Effort, Energy, Episode
from baselines.control.planning.limits import Limits
from baselines.control.planning.path import Path, weights_at
from magswarm_env.base.checks import Array

_STRIDE = (0.05, 0.5)  # how far a position [in the task's length scales] and an attitude [rad] move at a damping of 1
_TRIES = 8  # of one step, each with more damping
_DAMPING = (1e-3, 1e4)  # the least and the most
_FIRMING = 1.12  # how much firmer the momentum is held in each of a new plan's steps
_FIRST_FIRMNESS = 0.1
_FIRMEST = 10.0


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
        stride = actuators.coordinates.by_kind(_STRIDE[0], _STRIDE[1])
        self._stride = stride[self.bodies.planned]

    def straight(self, knots: Array, value: Array, rate: Array, episode: Episode) -> Plan:
        """The smoothest path that ends at rest on the target, whatever is in the way."""
        lengths = np.diff(knots)
        ending = np.vstack(weights_at(knots, knots[-1:]))
        wanted = -np.vstack([value + rate * lengths.sum(), rate])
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
        path = plan.path
        firmness = min(_FIRST_FIRMNESS * _FIRMING ** min(plan.steps, 100), _FIRMEST)
        effort = self.energy.effort(path, plan.ease, episode)
        breaches = self._limits.breaches(path, episode, True, firmness)
        root = np.sqrt(plan.joules)
        residuals = np.concatenate([effort.residuals.ravel() / root, *(each.residuals for each in breaches)])
        of_limits = [np.reshape(each.jacobian, (-1, path.acceleration.size)) for each in breaches]
        jacobian = np.vstack([self.energy.jacobian(path, effort, episode) / root, *of_limits])
        normal, gradient = jacobian.T @ jacobian, residuals @ jacobian
        moves = weights_at(path.knots, path.knots[1:]).value
        metric = np.kron(moves.T @ moves, np.diag(1 / self._stride**2)) / (len(moves) * len(self._stride))
        damping = plan.damping
        for _ in range(_TRIES):
            damped = normal + damping * metric
            damped[np.diag_indices_from(damped)] *= 1 + 1e-12
            factor = cho_factor(damped, check_finite=False)
            step = cho_solve(factor, gradient, check_finite=False)
            tried = _moved(path, step)
            bent = self._limits.breaches(tried, episode, False, firmness)[-1].residuals
            if len(breaches) == 3 and len(bent) == len(breaches[-1].residuals):
                unforeseen = bent - breaches[-1].residuals + of_limits[-1] @ step
                tried = _moved(tried, cho_solve(factor, unforeseen @ of_limits[-1], check_finite=False))
            after = self.energy.effort(tried, plan.ease, episode)
            missed = sum((each.residuals**2).sum() for each in self._limits.breaches(tried, episode, False, firmness))
            if (after.residuals**2).sum() / plan.joules + missed < residuals @ residuals:
                return plan._replace(path=tried, damping=max(damping / 3, _DAMPING[0])), after
            damping = min(damping * 5, _DAMPING[1])
        return plan._replace(damping=1.0), effort
