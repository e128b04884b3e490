"""The linear step of a fit: a Kalman smoother along a log's windows, each of which starts where the last one ended.

Free starts would be simpler. But a controller drove the log, and it knew where each window began, so a fit that forgets
that takes some of the controller's answers to the noise for physics.

A window's unknowns are the shared parameters, then its start's values and rates, then a steady push on each channel
that the model lacks. Each is a change from where the window was simulated, in units in which its prior variance is 1.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array

_BREAK_ODDS = 0.01  # that something touches a body in any one window
_PUSH_WINDOWS = 10.0  # over which an unmodelled push forgets itself
_KICKS = (1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3)
_PUSHES = (1e-5, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2)


class Windows(NamedTuple):
    """What each window says.

    Attributes:
        normal, pull: (windows, unknowns, unknowns) and (windows, unknowns), its readings' normal equations.
        ends: (windows, 2 channels, unknowns) the derivatives of its last values and rates.
        gaps: (windows, 2 channels) those less the next window's start.
        joined: (windows,) whether the next one begins where it ends.
    """

    normal: Array
    pull: Array
    ends: Array
    gaps: Array
    joined: Array


class ProcessNoise(NamedTuple):
    """What moves the bodies beside the model, as standard deviations of the change in rate over one window.

    `kick` is new at each instant, and `push` changes slowly. Each is (trials,).
    """

    kick: Array
    push: Array


CALM = ProcessNoise(np.array(_KICKS[:1]), np.array(_PUSHES[:1]))


class Gaussian(NamedTuple):
    """`mean` is (..., unknowns), and `covariance` (..., unknowns, unknowns)."""

    mean: Array
    covariance: Array


def _updated(belief: Gaussian, normal: Array, pull: Array) -> tuple[Gaussian, Array]:
    """After one window's readings; and their log likelihood, up to a constant."""
    mean, covariance = belief
    spread = np.eye(len(pull)) + covariance @ normal
    after = np.linalg.solve(spread, covariance)
    rest = pull - mean @ normal
    step = np.matvec(after, rest)
    likelihood = 0.5 * (np.vecdot(mean, pull + rest) + np.vecdot(step, rest) - np.linalg.slogdet(spread)[1])
    return Gaussian(mean + step, (after + after.mT) / 2), likelihood


class _Chain:
    """How one window's unknowns lead to the next one's, under each trial of `process_noise`."""

    def __init__(self, windows: Windows, process_noise: ProcessNoise) -> None:
        _, moving, self.size = windows.ends.shape
        channels = moving // 2
        self.shared = self.size - 3 * channels
        self._windows = windows
        self._moving = slice(self.shared, self.shared + moving)
        self._memory = np.r_[np.ones(self.size - channels), np.full(channels, math.exp(-1 / _PUSH_WINDOWS))]
        kick = np.multiply.outer(process_noise.kick**2, np.array([[2, 3, 0], [3, 6, 0], [0, 0, 0]]) / 6)
        push = np.multiply.outer(process_noise.push**2, np.diag([0, 0, 1]))
        own = ((0, 0), (self.shared, 0), (self.shared, 0))
        self._joined_noise = np.pad(np.kron(kick + push * (1 - self._memory[-1] ** 2), np.eye(channels)), own)
        self._free_noise = np.pad(np.kron(push + np.diag([1, 1, 0]), np.eye(channels)), own)

    def transition(self, window: int, joined: bool) -> Array:
        if not joined:
            return np.diag(np.arange(self.size) < self.shared).astype(float)
        matrix = np.diag(self._memory)
        matrix[self._moving] = self._windows.ends[window]
        return matrix

    def first(self, prior: Gaussian) -> Gaussian:
        """From a belief about the shared parameters alone."""
        rest = (0, self.size - self.shared)
        mean = np.tile(np.pad(prior.mean, rest), (len(self._free_noise), 1))
        return Gaussian(mean, np.pad(prior.covariance, rest) + self._free_noise)

    def onward(self, belief: Gaussian, window: int, joined: bool) -> Gaussian:
        """About the window after that one."""
        matrix = self.transition(window, joined)
        mean = belief.mean @ matrix.T
        mean[:, self._moving] += joined * self._windows.gaps[window]
        noise = self._joined_noise if joined else self._free_noise
        return Gaussian(mean, matrix @ belief.covariance @ matrix.T + noise)


def survey(windows: Windows, prior: Gaussian) -> tuple[ProcessNoise, Array]:
    """The likeliest process noise, and (windows,) whether a body was touched in each, as by a hand or a bumper."""
    trials = ProcessNoise(*np.transpose(list(itertools.product(_KICKS, _PUSHES))))
    chain = _Chain(windows, trials)
    belief, evidence = _updated(chain.first(prior), windows.normal[0], windows.pull[0])
    broken = np.zeros((len(windows.joined), len(evidence)), bool)
    for last, (normal, pull) in enumerate(zip(windows.normal[1:], windows.pull[1:], strict=True)):
        afresh, likelihood = _updated(chain.onward(belief, last, False), normal, pull)
        if windows.joined[last]:
            going_on, unbroken = _updated(chain.onward(belief, last, True), normal, pull)
            broken[last] = breaks = likelihood + math.log(_BREAK_ODDS) > unbroken
            likelihood = np.maximum(likelihood + math.log(_BREAK_ODDS), unbroken)
            afresh.mean[~breaks] = going_on.mean[~breaks]
            afresh.covariance[~breaks] = going_on.covariance[~breaks]
        belief = afresh
        evidence += likelihood
    best = int(evidence.argmax())
    return ProcessNoise(trials.kick[[best]], trials.push[[best]]), broken[:, best] | np.roll(broken[:, best], 1)


def smooth(windows: Windows, prior: Gaussian, process_noise: ProcessNoise) -> tuple[Array, Array]:
    """Each window's likeliest unknowns (windows, unknowns), and the covariance of the shared ones."""
    chain = _Chain(windows, process_noise)
    foreseen = [chain.first(prior)]
    for w, joined in enumerate(windows.joined.tolist()):
        belief, _ = _updated(foreseen[w], windows.normal[w], windows.pull[w])
        foreseen.append(chain.onward(belief, w, joined))
    found = np.zeros_like(windows.pull)
    adjoint = np.zeros(chain.size)  # of Bryson and Frazier's smoother, which inverts no covariance
    for w in reversed(range(len(found))):
        (mean,), (covariance,) = foreseen[w]
        normal = windows.normal[w]
        rest = windows.pull[w] - normal @ mean + adjoint @ chain.transition(w, windows.joined[w])
        adjoint = np.linalg.solve(np.eye(chain.size) + normal @ covariance, rest)
        found[w] = mean + covariance @ adjoint
    return found, foreseen[-1].covariance[0, : chain.shared, : chain.shared]
