"""The predicted bound: each source of error bounded by its own kind, in the linearised loop. It draws no episodes."""

import itertools
from typing import Any

import numpy as np

from baselines._controller import Controller
from leaderboards.judge.calls import PolicyFault
from leaderboards.judge.corners import approaches, corner_count, slopes, strengths
from leaderboards.judge.forces import Scene
from leaderboards.judge.linear import INPUTS, Loop, Response, close_loop, l1_gains, reading_errors, tone_input
from leaderboards.results.bounds import KINDS, Kind, Predicted, PredictedBound, free_kinds, tolerances
from leaderboards.results.result import errors_of
from leaderboards.results.windows import steady_step
from magswarm_env import Task
from magswarm_env._checks import Array

PROBABILITY = 0.999
_MOST_CORNERS, _POINTS, _PASSES = 256, 128, 3
_MOST_SHORTFALL = 0.02  # of the largest command, by the controller's own account
_MOST_APPROACH = 2.0  # tolerances
_APPROACH_MARGIN = 1.15  # without noise, starts between the corners can end up to 9% further out


class _NoBound(Exception):
    """An assumption fails. The message says which."""


class _Analysis:
    """The loop of one controller on one task. Vectors are over the free coordinates."""

    def __init__(self, task: Task, controller: Controller) -> None:
        from scipy.special import ndtri

        self._task, self._response = task, Response(task, controller)
        self.probe = probe = self._response.probe
        if not probe.independent:
            raise _NoBound("some edges follow from the others, which the linear model does not allow for")
        self._m = m = len(probe.kinds)
        # The union bound, over both signs, each coordinate and each step of the window.
        self._sigmas = -ndtri((1 - PROBABILITY) / (2 * m * (task.steps - steady_step(task) + 1)))
        self._variance, self._rounding = reading_errors(task, probe.free)
        self._least = 1e-3 * np.tile(np.take(tolerances(task), probe.kinds), INPUTS)
        self._at_rest = self._response.linearise(np.zeros(INPUTS * m), self._least)
        draws = np.random.default_rng(0).standard_normal((_POINTS // 2, INPUTS * m))
        self._draws = np.vstack([draws, -draws])

    def parts(self, slope: Array, gain: float) -> Array:
        """(noise|forces|ripple, m) at one corner.

        The spread of the loop sets that of the amplitudes, whose ripple adds to it, so a few passes are made.
        """
        from scipy.linalg import solve_discrete_lyapunov

        task, m, model, tones = self._task, self._m, self._at_rest, list[tuple[float, Array]]()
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
            deviation, points = np.sqrt(covariance.diagonal().clip(0)), self._points(centre, covariance)
            outputs, scene = self._response(points)
            self._require_room(points, outputs)
            if done < _PASSES:
                model, tones = self._response.linearise(centre, np.maximum(deviation, self._least)), self._tones(scene)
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
        m, linear = self._m, self._at_rest[0] + points @ self._at_rest[1].T
        shortfall = np.abs(outputs - linear)[:, -m:].max(axis=0) / self._task.hold
        if np.any(shortfall > _MOST_SHORTFALL * np.abs(linear[:, :m]).max(axis=0) + 1e-6 * self._least[:m]):
            raise _NoBound("the slope and the noise saturate the coils or the power budget")

    def _tones(self, scene: Scene) -> list[tuple[float, Array]]:
        """Each frequency, with its sizes (points, m) over the Gaussian sample. The field is taken at two headings."""
        task, forces, scene = self._task, self._response.forces, Scene(*(part[:_POINTS] for part in scene))
        if task.fidelity != "resolved":
            return []
        level, upward = np.multiply(task.disturbance, task.scenario.earth_field)
        fields = np.array([[[level, 0, upward]], [[0, level, 0]]]) if task.turns.any() else ()
        sources = [forces.beats(scene), *(forces.rocking(scene, field) for field in fields)]
        return [(f, sizes[:, i, self.probe.free]) for frequencies, sizes in sources for i, f in enumerate(frequencies)]

    def _ripple(self, loop: Loop, tones: list[tuple[float, Array]]) -> Array:
        """Each steady tone through the loop at the ends of holds, and the most that it bulges between them."""
        hold, total = self._task.hold, np.zeros(self._m)
        for frequency, sizes in tones:
            forced = tone_input(loop, self.probe.kinds, frequency, hold) @ sizes.mean(axis=0)
            steady = np.linalg.solve(np.exp(1j * frequency * hold) * np.eye(len(forced)) - loop.transition, forced)
            total += np.abs(steady[: self._m]) + np.abs(sizes).max(axis=0) * min(2 / frequency**2, hold**2 / 8)
        return total


def _bounds(task: Task, controller: Controller) -> dict[Kind, PredictedBound]:
    if task.randomised:
        raise _NoBound("the task's parameters are drawn from ranges")
    if corner_count(task) > _MOST_CORNERS:
        raise _NoBound(f"the task has more than {_MOST_CORNERS} corners of start, slope and gain")
    analysis, (first, second), found = _Analysis(task, controller), task.ends, []
    free, edges = analysis.probe.free, len(task.edges)
    for slope, (dipole, mass) in itertools.product(slopes(task), strengths(task)):
        steady, parts = np.vstack([slope[second] - slope[first], 0 * slope])[free], np.zeros((3, *free.shape))
        parts[:, free] = analysis.parts(steady, dipole**2 / mass)
        found.append(np.linalg.norm(parts, axis=2).T)
    runs, bounds = approaches(task, controller), {}
    for kind in free_kinds(task):
        if (approach := _APPROACH_MARGIN * max(errors_of(runs, kind))) > _MOST_APPROACH * tolerances(task)[kind]:
            raise _NoBound("from some corner of start, slope and gain, the loop is not near its target in time")
        candidates = (np.array(found)[:, edges:] if kind else np.array(found)[:, :edges]).reshape(-1, 3)
        noise, forces, ripple = candidates[candidates.sum(axis=1).argmax()].tolist()
        sizes: dict[str, Any] = {"noise": noise, "forces": forces, "ripple": ripple, "approach": approach}
        bounds[KINDS[kind]] = PredictedBound(bound=sum(sizes.values()), status="held", probability=PROBABILITY, **sizes)
    return bounds


def predict(task: Task, policy: Any) -> Predicted | None:
    """The bounds, not yet tested on episodes. None unless `policy` is a baseline with a linear law, on the ground."""
    if not isinstance(policy, Controller) or policy.rates is None or task.orbit or task.wheel_limits.any():
        return None
    try:
        bounds = _bounds(task, policy)
    except _NoBound as failure:
        return Predicted(reason=str(failure))
    except (ValueError, PolicyFault) as error:  # a singular loop, or a state that the controller refuses
        return Predicted(reason=f"the loop could not be analysed: {error}")
    return Predicted(position=bounds.get("position"), attitude=bounds.get("attitude"))
