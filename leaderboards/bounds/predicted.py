"""The predicted bound: each source of error bounded by its own kind, in the linearised loop. It draws no episodes."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.control.controller import Controller
from leaderboards.bounds.corners import corner_count, slopes, strengths
from leaderboards.bounds.forces import Scene
from leaderboards.bounds.linear import INPUTS, Loop, Response, close_loop, l1_gains, reading_errors, tone_input
from leaderboards.entries.calls import PolicyFault
from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.metrics.windows import steady_step
from leaderboards.results.bounds import PREDICTED_PROBABILITY, Predicted, PredictedBound
from leaderboards.results.episode import Episode, errors_of
from magswarm_env import Task
from magswarm_env.base.checks import Array

_MOST_CORNERS = 256
_POINTS = 128
_PASSES = 3
_MOST_SHORTFALL = 0.02  # of the largest command, by the controller's own account
_MOST_APPROACH = 2.0  # tolerances
_APPROACH_MARGIN = 1.15  # without noise, starts between the corners can end up to 9% further out


class _NoBound(Exception):
    """An assumption fails. The message says which."""


class _Analysis:
    """The loop of one controller on one task. Vectors are over the free coordinates."""

    def __init__(self, task: Task, controller: Controller) -> None:
        from scipy.special import ndtri

        self._task = task
        self._response = Response(task, controller)
        self.probe = probe = self._response.probe
        if not probe.independent:
            raise _NoBound("some edges follow from the others, which the linear model does not allow for")
        self._m = m = len(probe.kinds)
        # The union bound, over both signs, each coordinate and each step of the window.
        self._sigmas = -ndtri((1 - PREDICTED_PROBABILITY) / (2 * m * (task.steps - steady_step(task) + 1)))
        self._variance, self._rounding = reading_errors(task, probe.free)
        self._least = 1e-3 * np.tile(probe.tolerances, INPUTS)
        self._at_rest = self._response.linearise(np.zeros(INPUTS * m), self._least)
        draws = np.random.default_rng(0).standard_normal((_POINTS // 2, INPUTS * m))
        self._draws = np.vstack([draws, -draws])

    def parts(self, slope: Array, gain: float) -> Array:
        """(noise|forces|ripple, m) at one corner.

        The spread of the loop sets that of the amplitudes, whose ripple adds to it, so a few passes are made.
        """
        from scipy.linalg import solve_discrete_lyapunov

        task = self._task
        m = self._m
        model = self._at_rest
        tones: list[tuple[float, Array]] = []
        for done in range(_PASSES + 1):
            loop = close_loop(task, self.probe.kinds, *model, gain, slope)
            if (growth := np.abs(np.linalg.eigvals(loop.transition)).max()) >= 1:
                raise _NoBound(f"the linearised loop is unstable, with a pole at {growth:.4f}")
            shaking = (loop.reading * self._variance) @ loop.reading.T
            for frequency, sizes in tones:
                kicks = gain * (sizes - sizes.mean(axis=0)) @ tone_input(loop, self.probe.kinds, frequency, task.hold).T
                shaking += (kicks.T @ kicks.conj()).real / len(kicks)
            covariance = solve_discrete_lyapunov(loop.transition, shaking)[: INPUTS * m, : INPUTS * m]
            centre = np.linalg.solve(np.eye(len(loop.offset)) - loop.transition, loop.offset)[: INPUTS * m]
            deviation = np.sqrt(covariance.diagonal().clip(0))
            points = self._points(centre, covariance)
            outputs, scene = self._response(points)
            self._require_room(points, outputs)
            if done < _PASSES:
                model = self._response.linearise(centre, np.maximum(deviation, self._least))
                tones = self._tones(scene)
        left_out = gain * np.abs(outputs - model[0] - points @ model[1].T)[:, :m].max(axis=0)
        forces = l1_gains(loop, loop.force, task.steps) @ left_out + np.abs(centre[:m])
        if self._rounding.any():
            forces += l1_gains(loop, loop.reading, task.steps) @ self._rounding
        return np.array([self._sigmas * deviation[:m], forces, gain * self._ripple(loop, tones)])

    def _points(self, centre: Array, covariance: Array) -> Array:
        """States of the loop: a fixed Gaussian sample, then those with the largest commands that the tail allows."""
        values, vectors = np.linalg.eigh(covariance)
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        commands = self._at_rest[1][: self._m] @ root
        farthest = self._sigmas * commands / np.maximum(np.linalg.norm(commands, axis=1, keepdims=True), 1e-300)
        return centre + np.vstack([self._draws, farthest, -farthest]) @ root

    def _require_room(self, points: Array, outputs: Array) -> None:
        """The controller's last memory holds what it delivered, which is linear in its inputs until it saturates."""
        m = self._m
        linear = self._at_rest[0] + points @ self._at_rest[1].T
        shortfall = np.abs(outputs - linear)[:, -m:].max(axis=0) / self._task.hold
        if np.any(shortfall > _MOST_SHORTFALL * np.abs(linear[:, :m]).max(axis=0) + 1e-6 * self._least[:m]):
            raise _NoBound("the slope and the noise saturate the coils or the power budget")

    def _tones(self, scene: Scene) -> list[tuple[float, Array]]:
        """Each frequency, with its sizes (points, m) over the Gaussian sample. The field is taken at two headings."""
        task = self._task
        forces = self._response.forces
        scene = Scene(*(part[:_POINTS] for part in scene))
        if task.fidelity != "resolved":
            return []
        level, upward = np.multiply(task.disturbance, task.scenario.earth_field)
        fields = np.array([[[level, 0, upward]], [[0, level, 0]]]) if task.turns.any() else ()
        sources = [forces.beats(scene), *(forces.rocking(scene, field) for field in fields)]
        return [(f, sizes[:, i, self.probe.free]) for frequencies, sizes in sources for i, f in enumerate(frequencies)]

    def _ripple(self, loop: Loop, tones: list[tuple[float, Array]]) -> Array:
        """Each steady tone through the loop at the ends of holds, and the most that it bulges between them."""
        hold = self._task.hold
        total = np.zeros(self._m)
        for frequency, sizes in tones:
            forced = tone_input(loop, self.probe.kinds, frequency, hold) @ sizes.mean(axis=0)
            steady = np.linalg.solve(np.exp(1j * frequency * hold) * np.eye(len(forced)) - loop.transition, forced)
            total += np.abs(steady[: self._m]) + np.abs(sizes).max(axis=0) * min(2 / frequency**2, hold**2 / 8)
        return total


def _bounds(task: Task, controller: Controller, approaches: Callable[[], list[Episode]]) -> dict[Kind, PredictedBound]:
    if task.randomised:
        raise _NoBound("the task's parameters are drawn from ranges")
    if corner_count(task) > _MOST_CORNERS:
        raise _NoBound(f"the task has more than {_MOST_CORNERS} corners of start, slope and gain")
    analysis = _Analysis(task, controller)
    free = analysis.probe.free
    first, second = task.ends
    at_corners = []  # each (edges + n, noise|forces|ripple)
    for slope, strength in itertools.product(slopes(task), strengths(task)):
        steady = np.vstack([slope[second] - slope[first], 0 * slope])[free]
        parts = np.zeros((3, *free.shape))
        parts[:, free] = analysis.parts(steady, strength.dipole**2 / strength.mass)
        at_corners.append(np.linalg.norm(parts, axis=2).T)
    runs = approaches()
    bounds = {}
    for kind in free_kinds(task):
        approach = _APPROACH_MARGIN * max(errors_of(runs, kind))
        if approach > _MOST_APPROACH * kind.tolerance(task):
            raise _NoBound("from some corner of start, slope and gain, the loop is not near its target in time")
        candidates = np.array(at_corners)[:, kind.rows(task)].reshape(-1, 3)
        noise, forces, ripple = candidates[candidates.sum(axis=1).argmax()].tolist()
        bounds[kind] = PredictedBound(
            bound=noise + forces + ripple + approach,
            status="held",
            probability=PREDICTED_PROBABILITY,
            noise=noise,
            forces=forces,
            ripple=ripple,
            approach=approach,
        )
    return bounds


def predict(task: Task, policy: Any, approaches: Callable[[], list[Episode]]) -> Predicted | None:
    """The bounds, not yet tested on episodes. None unless `policy` is a baseline with a linear law, on the ground.

    `approaches` runs the policy from each corner, as `corner_env` sets them up.
    """
    if not isinstance(policy, Controller) or policy.rates is None or task.orbit or task.wheel_limits.any():
        return None
    try:
        bounds = _bounds(task, policy, approaches)
    except _NoBound as failure:
        return Predicted(reason=str(failure))
    except (ValueError, PolicyFault) as error:  # a singular loop, or a state that the controller refuses
        return Predicted(reason=f"the loop could not be analysed: {error}")
    return Predicted(position=bounds.get(Kind.POSITION), attitude=bounds.get(Kind.ATTITUDE))
