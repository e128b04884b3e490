"""What a task's coils and wheels can do, on the coil model that a controller believes."""

import functools
import math
from typing import NamedTuple

import numpy as np

from baselines.allocation.links import beyond, like_pairs
from baselines.coil_model.protocol import CoilModel, PhysicalModel, safe_distance
from baselines.control.wheels import WheelControl
from magswarm_env import Model
from magswarm_env.base.checks import Array
from magswarm_env.dynamics.forms import coil_forms
from magswarm_env.physics.rigid import STATE
from magswarm_env.physics.rotations import to_matrix

_WEAKEST = 0.03  # no coordinate's strength is given as less than this share of the greatest of its kind
_MARGIN = 0.1  # of the distance at which two hulls touch, or half of their gap at the target if that is less
_STRETCH = 2e-3  # of the distances, for a finite difference


class Forms(NamedTuple):
    """How the coils accelerate the bodies' own coordinates.

    Attributes:
        matrices: (lanes, pairs, 9, m) as `coil_forms` gives them.
        strength: (lanes, m) their Frobenius norms, which is about the most that the coils can give each coordinate.
    """

    matrices: Array
    strength: Array


class Actuators:
    """Flat arrays here are over the independent `coordinates` of the bodies. Nothing is worked out until it is asked.

    Attributes:
        model: The task's.
        coil_model: What the forms are on.
    """

    def __init__(self, model: Model, coil_model: CoilModel) -> None:
        self.model = model
        self.coil_model = coil_model
        self.coordinates = model.dynamics.coordinates
        self._is_the_tasks = coil_model == PhysicalModel(exact=model.task.field == "exact")

    @functools.cached_property
    def _maps(self) -> tuple[Array, Array]:
        edges = self.model.coordinates
        return edges.map_to(self.coordinates), self.coordinates.map_to(edges)

    def from_edges(self, values: Array) -> Array:
        """From a flat array over `Model.coordinates`."""
        return np.matvec(self._maps[0], np.ascontiguousarray(values))

    def to_edges(self, values: Array) -> Array:
        """The reverse of `from_edges`."""
        return np.matvec(self._maps[1], np.ascontiguousarray(values))

    @functools.cached_property
    def wheels(self) -> WheelControl:
        return WheelControl(self.model.task, self.coordinates)

    @functools.cached_property
    def watts(self) -> Array:
        """(n, 3) each winding's mean power at its peak [W]."""
        weights = np.array([body.coil.power_weight for body in self.model.task.bodies])
        return weights * self.model.dynamics.coils.peaks**2

    @functools.cached_property
    def target_gaps(self) -> Array:
        """(pairs,) between two hulls, at the target [m]."""
        pairs = self.model.dynamics.coils.pairs
        target = self.model.task.target
        return np.linalg.norm(target[pairs["j"]] - target[pairs["k"]], axis=1) - pairs["contact"]

    @functools.cached_property
    def margins(self) -> Array:
        """(pairs,) the gap that a plan leaves between two hulls [m]."""
        return np.minimum(_MARGIN * self.model.dynamics.coils.pairs["contact"], self.target_gaps / 2)

    def forms(self, states: Array, drawn: Array) -> Forms:
        """For `states` (lanes, n) `STATE` and `drawn` (lanes, n) `DRAWN`."""
        coupling = None if self._is_the_tasks else self._coupling(states)
        matrices = coil_forms(self.model.dynamics.coils, states, drawn, coupling)
        strength = np.sqrt(np.einsum("lpcm,lpcm->lm", matrices, matrices))
        for kind in np.split(strength, [self.coordinates.positions], axis=1):
            np.maximum(kind, _WEAKEST * kind.max(axis=1, keepdims=True, initial=1e-30), out=kind)
        return Forms(matrices, strength)

    def _coupling(self, states: Array) -> Array:
        """(lanes, pairs, 6, 9) G. Bodies nearer than the coil model holds are taken to be at its limit."""
        pairs = self.model.dynamics.coils.pairs
        rotation = to_matrix(states["attitude"])
        coupling = np.empty((len(states), len(pairs), 6, 9))
        coils = [body.coil for body in self.model.task.bodies]
        for kind, like in like_pairs(coils, zip(pairs["j"], pairs["k"], strict=True)).items():
            j, k = pairs["j"][like], pairs["k"][like]
            nearest = np.maximum(pairs["contact"][like], safe_distance(self.coil_model, *kind))
            r = beyond(states["position"][:, j] - states["position"][:, k], nearest)
            rot_j, rot_k = (rotation.take(end, axis=1).reshape(-1, 3, 3) for end in (j, k))
            found = self.coil_model.flat_coupling(np.ascontiguousarray(r).reshape(-1, 3), rot_j, rot_k, *kind)
            coupling[:, like] = found.reshape(len(states), -1, 6, 9)
        return coupling

    def given(self, forms: Forms, amplitudes: Array) -> Array:
        """(lanes, m) the mean accelerations of `amplitudes` (lanes, n, carriers, 2, 3), which are in peaks."""
        pairs = self.model.dynamics.coils.pairs
        products = np.einsum("lpcsw,lpcsv->lpwv", amplitudes[:, pairs["k"]], amplitudes[:, pairs["j"]])
        return np.einsum("lpc,lpcm->lm", products.reshape(forms.matrices.shape[:3]), forms.matrices)

    def forms_at(self, position: Array) -> Forms:
        """For one lane of nominal bodies at `position` (n, 3), with their target attitudes."""
        states = np.zeros((1, len(position)), STATE)
        states["position"] = position
        states["attitude"] = self.coordinates.attitudes
        return self.forms(states, self.model.dynamics.nominal[None])

    @functools.cached_property
    def _target_strength(self) -> Array:
        return self.forms_at(self.model.task.target).strength

    def authority(self, forms: Forms) -> Array:
        """(lanes, m) about the most acceleration that each coordinate can be given, both there and at the target."""
        return self.wheels.authority(np.minimum(forms.strength, self._target_strength))

    def price(self, forms: Forms) -> Array:
        """(lanes, m) about the power that a unit of acceleration takes [W]."""
        return 2 * self.watts[self.watts > 0].mean() / forms.strength * ~self.wheels.steered

    def steepness(self) -> Array:
        """(n, 3) how fast each winding's forces fall with distance at the target, beside a dipole's; 1 without any."""
        pairs = self.model.dynamics.coils.pairs
        squares = np.zeros((2, *self.watts.shape))
        for square, stretch in zip(squares, (1.0, 1 + _STRETCH), strict=True):
            forces = self.forms_at(self.model.task.target * stretch).matrices[0, ..., : self.coordinates.positions]
            by_windings = (forces**2).sum(axis=-1).reshape(-1, 3, 3)
            np.add.at(square, pairs["j"], by_windings.sum(axis=1))
            np.add.at(square, pairs["k"], by_windings.sum(axis=2))
        acts = squares.min(axis=0) > 1e-12 * squares.max()
        steepness = np.ones(self.watts.shape)
        steepness[acts] = np.log(squares[0, acts] / squares[1, acts]) / (2 * 4 * math.log1p(_STRETCH))
        return steepness.clip(0.5, 2.0)
