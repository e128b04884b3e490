"""What noise and ripple do to the linearised loop once it has reached its target."""

from typing import NamedTuple

import numpy as np

from leaderboards.bounds.forces import Surroundings
from leaderboards.bounds.linear import Loop, close_loop, l1_gains, reading_errors, tone_input
from leaderboards.bounds.response import Linearised, Response
from leaderboards.entries.built import BuiltPolicy
from magswarm_env.base.checks import Array

_POINTS = 128
_PASSES = 3
_PATHS = 16
_PATH_STEPS = 192
_MOST_SHORTFALL = 0.15  # of the largest acceleration, at the edge of the noise
# How far a policy may be from the form that it declares. Its accelerations may rest on a poor model of the coils.
_STATE_MISMATCH = 0.02
_ACCELERATION_MISMATCH = 0.75


class NoBound(Exception):
    """An assumption fails. The message says which."""


class ErrorSpread(NamedTuple):
    """Of each free coordinate's error (m,) [m, rad].

    Attributes:
        noise: The standard deviation from the sensors, and from the ripple as it changes between holds.
        nonlinear: That from the forces which the linear model leaves out.
        rounding: The most that rounding which no noise dithers can add to the error.
        ripple: The most that the steady tones, and the motion between the ends of holds, can add to it.
    """

    noise: Array
    nonlinear: Array
    rounding: Array
    ripple: Array


class Tone(NamedTuple):
    """A `frequency` [rad/s], with its complex `sizes` (points, m) over a Gaussian sample of the loop's states."""

    frequency: float
    sizes: Array


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


def _run(loop: Loop, kicks: Array) -> Array:
    """(steps, paths, state) the loop's departure from its centre under `kicks` of the same shape."""
    states = kicks.copy()
    for step in range(1, len(states)):
        states[step] += states[step - 1] @ loop.transition.T
    return states


class Stationary:
    """The loop of one policy on one task. `sigmas` is how far out in the noise it must stay linear."""

    def __init__(self, built: BuiltPolicy, sigmas: float) -> None:
        self._task = built.task
        self._sigmas = sigmas
        self._response = Response(built)
        self.probe = self._response.probe
        if not self.probe.independent:
            raise NoBound("some edges follow from the others, which the linear model does not allow for")
        self._m = len(self.probe.kinds)
        if self._response.declared and len(self._response.declared.D) != self._m:
            raise NoBound(f"its state_space has {len(self._response.declared.D)} outputs, for {self._m} coordinates")
        self._variance, self._rounding = reading_errors(self._task, self.probe.free)
        self._least = self._response.least_steps()
        self._at_rest = self._response.linearise(np.zeros(len(self._least)), self._least)
        self._require_declared_form()
        draws = np.random.default_rng(0).standard_normal((_POINTS // 2, len(self._least)))
        self._draws = np.vstack([draws, -draws])

    def _require_declared_form(self) -> None:
        if (form := self._response.declared) is None:
            return
        m = self._m
        declared = np.block([[form.D, form.C], [form.B, form.A]]) * self._least[m:]
        found = self._at_rest.jacobian[:, m:] * self._least[m:]
        sizes = np.maximum(np.linalg.norm(declared, axis=1), np.linalg.norm(found, axis=1))
        allowed = np.repeat([_ACCELERATION_MISMATCH, _STATE_MISMATCH], [m, self._response.states]) * sizes
        for row in np.flatnonzero(np.linalg.norm(found - declared, axis=1) > allowed):
            part = f"acceleration {row} (C and D)" if row < m else f"state {row - m} (A and B)"
            raise NoBound(f"near its target, the policy does not follow its state_space in {part}")

    def spread(self, slope: Array, gain: float) -> ErrorSpread:
        """For a steady acceleration `slope` (m,), and coils that are `gain` times as strong as the nominal.

        The spread of the loop sets that of the amplitudes, whose ripple adds to it, so a few passes are made.
        """
        from scipy.linalg import solve_discrete_lyapunov

        task = self._task
        m = self._m
        inputs = slice(0, len(self._least))
        model = self._at_rest
        tones: list[Tone] = []
        for done in range(_PASSES + 1):
            loop = close_loop(task, self.probe.kinds, model, gain, slope)
            if (growth := np.abs(np.linalg.eigvals(loop.transition)).max()) >= 1:
                raise NoBound(f"the linearised loop is unstable, with a pole at {growth:.4f}")
            shaking = (loop.reading * self._variance) @ loop.reading.T
            for frequency, sizes in tones:
                kicks = gain * (sizes - sizes.mean(axis=0)) @ tone_input(loop, self.probe.kinds, frequency, task.hold).T
                shaking += (kicks.T @ kicks.conj()).real / len(kicks)
            covariance = solve_discrete_lyapunov(loop.transition, shaking, method="direct")[inputs, inputs]
            centre = np.linalg.solve(np.eye(len(loop.offset)) - loop.transition, loop.offset)[inputs]
            deviation = np.sqrt(covariance.diagonal().clip(0))
            points = self._points(centre, covariance)
            outputs, scene = self._response(points)
            self._require_room(points, outputs)
            if done < _PASSES:
                model = self._response.linearise(centre, np.maximum(deviation, self._least))
                tones = self._tones(scene)
        swing = gain * np.abs(outputs - outputs[:_POINTS].mean(axis=0))[:, :m].max(axis=0)
        return ErrorSpread(
            noise=deviation[:m],
            nonlinear=self._nonlinear(loop, model, centre, shaking, gain),
            rounding=l1_gains(loop, loop.reading, task.steps) @ self._rounding if self._rounding.any() else np.zeros(m),
            ripple=gain * self._ripple(loop, tones) + swing * task.hold**2 / 8,
        )

    def _nonlinear(self, loop: Loop, model: Linearised, centre: Array, shaking: Array, gain: float) -> Array:
        """(m,) the RMS error from the accelerations that `model` misses, along paths of the linear loop itself."""
        rng = np.random.default_rng(0)
        kicks = rng.standard_normal((2 * _PATH_STEPS, _PATHS, len(shaking))) @ _root(shaking)
        paths = _run(loop, kicks)[_PATH_STEPS:, :, : len(centre)].reshape(-1, len(centre)) + centre
        missed = gain * (self._response(paths)[0] - model.at(paths))[:, : self._m].reshape(_PATH_STEPS, _PATHS, -1)
        errors = _run(loop, missed @ loop.force.T)[_PATH_STEPS // 2 :, :, : self._m]
        return np.sqrt(np.mean(errors**2, axis=(0, 1)))

    def _points(self, centre: Array, covariance: Array) -> Array:
        """States of the loop: a fixed Gaussian sample, then those with the largest commands that the tail allows."""
        root = _root(covariance)
        commands = self._at_rest.jacobian[: self._m] @ root
        farthest = self._sigmas * commands / np.maximum(np.linalg.norm(commands, axis=1, keepdims=True), 1e-300)
        return centre + np.vstack([self._draws, farthest, -farthest]) @ root

    def _require_room(self, points: Array, outputs: Array) -> None:
        m = self._m
        linear = self._at_rest.at(points)[:, :m]
        rounding = np.abs(self._at_rest.jacobian[:m]) @ self._least
        if np.any(
            np.abs(outputs[:, :m] - linear).max(axis=0) > _MOST_SHORTFALL * np.abs(linear).max(axis=0) + rounding
        ):
            raise NoBound("the slope and the noise saturate the coils or the power budget, or leave the linear range")

    def _tones(self, scene: Surroundings) -> list[Tone]:
        """The Earth's field is taken at two headings."""
        task = self._task
        forces = self._response.forces
        scene = Surroundings(*(part[:_POINTS] for part in scene))
        if task.fidelity != "resolved":
            return []
        level, upward = np.multiply(task.disturbance, task.scenario.earth_field)
        fields = np.array([[[level, 0, upward]], [[0, level, 0]]]) if task.turns.any() else ()
        sources = [forces.beats(scene), *(forces.rocking(scene, field) for field in fields)]
        return [
            Tone(frequency, sizes[:, index, self.probe.free])
            for frequencies, sizes in sources
            for index, frequency in enumerate(frequencies)
        ]

    def _ripple(self, loop: Loop, tones: list[Tone]) -> Array:
        """Each steady tone through the loop at the ends of holds, and the most that it bulges between them."""
        hold = self._task.hold
        total = np.zeros(self._m)
        for frequency, sizes in tones:
            forced = tone_input(loop, self.probe.kinds, frequency, hold) @ sizes.mean(axis=0)
            steady = np.linalg.solve(np.exp(1j * frequency * hold) * np.eye(len(forced)) - loop.transition, forced)
            total += np.abs(steady[: self._m]) + np.abs(sizes).max(axis=0) * min(2 / frequency**2, hold**2 / 8)
        return total
