"""The energy of a path, as a sum of squares.

The accelerations are linear in the products of each pair's amplitudes. A body's *load* is the norm of all the products
that it has a part in, in peaks, and its power is about that times the power at one peak. A norm ℓ is the least of
`(ℓ²/e + e)/2` over an *ease* e. So with the eases held, the energy is a sum of squares, and each ease then follows its
load. The ease of a load that is over its limit falls, which makes that body dearer there.
"""

from typing import NamedTuple

import numpy as np

from baselines.control.actuators import Actuators
from baselines.control.estimators.slopes import pose_slopes
from baselines.control.planning.bodies import Bodies
from baselines.control.planning.path import Path, weights_at
from magswarm_env.base.checks import Array

_SINGULAR = 3e-4  # beside their mean, what the coils are taken to give in a direction in which they give nothing
_LEAST_EASE = 0.01  # beside the mean load, so that a coast can still become a push
_DEAREST = 100.0  # how many times its power an overloaded body may count


class Episode(NamedTuple):
    """What is known of one episode.

    Attributes:
        drawn: (n,) `DRAWN`.
        drift: (p,) the steady accelerations that nothing commands.
        momentum: (3,) of all bodies and wheels [N·m·s].
    """

    drawn: Array
    drift: Array
    momentum: Array


class Effort(NamedTuple):
    """What the coils must do in the middle of each segment.

    Attributes:
        residuals: (segments, rows) whose squares sum to the energy, up to a constant [√J].
        whitening: (segments, rows, rows) from the accelerations to those.
        products: (segments, pairs, 9).
        loads: (segments, n).
        states: (segments, n) `STATE`.
        value: (segments, p) of the path.
    """

    residuals: Array
    whitening: Array
    products: Array
    loads: Array
    states: Array
    value: Array


class Energy:
    """Loads are to stay under `most_load`."""

    def __init__(self, actuators: Actuators, bodies: Bodies, most_load: float) -> None:
        self._actuators = actuators
        self._bodies = bodies
        self._most_load = most_load
        self._rows = np.flatnonzero(actuators.wheels.commanded)
        self._among_planned = actuators.wheels.commanded[bodies.planned]
        pairs = actuators.model.dynamics.coils.pairs
        self._ends = np.eye(len(actuators.watts))[pairs["j"]] + np.eye(len(actuators.watts))[pairs["k"]]
        self._watts = actuators.watts.max(axis=1)

    def effort(self, path: Path, ease: Array, episode: Episode) -> Effort:
        """With the least products at each body's `ease` (segments, n)."""
        lengths = np.diff(path.knots)
        value, _ = path.at(path.knots[:-1] + lengths / 2)
        at_knots, rate = path.at(path.knots)
        gained = np.diff(np.matvec(self._bodies.rate_map(at_knots), rate), axis=0)
        wanted = (gained / lengths[:, None] - episode.drift)[:, self._among_planned]

        states = self._bodies.states(value)
        forms = self._actuators.forms(states, np.tile(episode.drawn, (len(states), 1)))
        strength = forms.strength[:, self._rows]
        cheapness = 1 / np.sqrt(lengths[:, None] / 2 * (self._watts / ease) @ self._ends.T)
        scaled = forms.matrices.take(self._rows, axis=-1)  # a large group's takes many megabytes, so it is copied once
        scaled *= cheapness[..., None, None]
        scaled = scaled.reshape(len(states), -1, len(self._rows))
        gram = scaled.mT @ scaled / (strength[:, None] * strength[..., None])
        gram += _SINGULAR * gram * np.eye(len(self._rows)) + 1e-12 * gram.max() * np.eye(len(self._rows))
        inverse = np.linalg.inv(np.linalg.cholesky(gram))
        whitening = inverse / strength[:, None]
        residuals = np.matvec(whitening, wanted)
        products = np.matvec(scaled, np.vecmat(residuals, whitening)).reshape(*cheapness.shape, 9)
        products *= cheapness[..., None]
        loads = np.sqrt((products**2).sum(axis=2) @ self._ends)
        return Effort(residuals, whitening, products, loads, states, value)

    def jacobian(self, path: Path, effort: Effort, episode: Episode) -> Array:
        """(segments × rows, segments × p) of the residuals by the accelerations, less what is small at low spins."""
        segments = len(effort.states)
        rig = self._actuators.model.dynamics.coils
        slopes = pose_slopes(rig, effort.states, np.tile(episode.drawn, (segments, 1)), effort.products)
        rate_map = self._bodies.rate_map(effort.value)
        by_value = effort.whitening @ slopes[:, self._rows][..., self._bodies.planned] @ rate_map
        middles = (path.knots[1:] + path.knots[:-1]) / 2
        jacobian = -by_value[:, :, None] * weights_at(path.knots, middles).value[:, None, :, None]
        jacobian[np.arange(segments), :, np.arange(segments)] += effort.whitening @ rate_map[:, self._among_planned]
        return jacobian.reshape(effort.residuals.size, -1)

    def joules(self, path: Path, effort: Effort) -> float:
        """About what all bodies spend."""
        return float(np.diff(path.knots) @ effort.loads @ self._watts)

    def next_ease(self, path: Path, effort: Effort, ease: Array) -> Array:
        """(segments, n) after a step."""
        least = _LEAST_EASE * np.average(effort.loads.mean(axis=1), weights=np.diff(path.knots)) + 1e-9
        loads = np.maximum(effort.loads, least)
        return (ease * self._most_load / loads).clip(loads / _DEAREST, loads)
