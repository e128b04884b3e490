"""The learned coil model as users call it."""

import functools
import os
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.coil_model.certificate import Certificate
from baselines.coil_model.kernels import PairModel, learned_couplings
from baselines.coil_model.pose import INPUTS, NEAREST, OUTPUTS, Shape
from baselines.network import Network, load_network
from baselines.shipped import WEIGHTS
from magswarm_env.base.checks import Array, Frozen, InputError
from magswarm_env.kernels.threads import share
from magswarm_env.physics.coil import Coil, checked_coil, windings
from magswarm_env.physics.coupling_matrix import checked_poses, first_within, swapped

FORMAT = "magswarm-coil-model"


class Notes(Frozen):
    """What a coil network is for, how it was trained, and how good it is."""

    shape: Shape
    seed: int
    steps: int
    certificate: Certificate


class _Fit(NamedTuple):
    """The `nearest` that windings may be [m], and whether j and k have `swapped` their parts in the trained shape."""

    nearest: float
    swapped: bool


@functools.lru_cache(maxsize=64)
def _fit(shape: Shape, coil_j: Coil, coil_k: Coil) -> _Fit:
    given, radius = Shape.of(coil_j, coil_k)
    for swap, (target, source) in enumerate(((shape.target, shape.source), (shape.source, shape.target))):
        if np.allclose(given.target + given.source, target + source, rtol=0, atol=1e-6):
            return _Fit(NEAREST * radius, bool(swap))
    raise InputError(
        f"the coil model was trained for windings whose (radius, thickness, height) in mean radii are {shape.target} "
        f"and {shape.source}, not {given.target} and {given.source}: run `magswarm train coil-model` for these"
    )


@dataclass(frozen=True, eq=False)
class LearnedCoupling:
    """A coil network. Call it as `learned_coupling`; `load` reads one that you have trained."""

    _network: Network
    _notes: Notes = field(repr=False)  # the original's, if it is quantised
    _ancestors: tuple["LearnedCoupling", ...] = ()

    @classmethod
    def load(cls, path: str | os.PathLike[str] = WEIGHTS / "coil-model.safetensors") -> "LearnedCoupling":
        """From a file that `magswarm train coil-model` wrote, or the one in the package."""
        return cls(*load_network(path, FORMAT, Notes, (INPUTS, OUTPUTS)))

    @property
    def ancestors(self) -> tuple["LearnedCoupling", ...]:
        """The models that it was made from: if it is quantised, the original, and then itself before bits flipped."""
        return self._ancestors

    @property
    def certificate(self) -> Certificate:
        """Bounds on its error.

        Raises:
            ValueError: It is quantised, so its weights are not those that were certified.
        """
        if self._ancestors:
            raise InputError(
                "a quantised model has no certificate: that of its original, `ancestors[0]`, does not hold for it, "
                "and `Quantised.degradation` bounds the error that it adds"
            )
        return self._notes.certificate

    def nearest(self, coil: Coil, coil_k: Coil | None = None) -> float:
        """The least distance between two windings' centres at which it holds [m]."""
        return _fit(self._notes.shape, checked_coil(coil), checked_coil(coil_k or coil)).nearest

    def __call__(
        self, r: ArrayLike, rot_j: ArrayLike, rot_k: ArrayLike, coil: Coil, *, coil_k: Coil | None = None
    ) -> Array:
        """See `learned_coupling`."""
        batch, r, rot_j, rot_k = checked_poses(r, rot_j, rot_k)
        g = self.flat_coupling(r, rot_j, rot_k, checked_coil(coil), checked_coil(coil_k or coil))
        return g.reshape(*batch, 6, 9)

    def flat_coupling(self, r: Array, rot_j: Array, rot_k: Array, coil_j: Coil, coil_k: Coil) -> Array:
        """See `CoilModel`."""
        nearest, swap = _fit(self._notes.shape, coil_j, coil_k)
        if swap:
            return swapped(-r, self.flat_coupling(-r, rot_k, rot_j, coil_k, coil_j))
        coils = (windings(coil_j), windings(coil_k))
        network = self._network
        if (i := first_within(r, rot_j, rot_k, *coils, False, nearest * (1 - 1e-9))) >= 0:
            raise InputError(
                f"the learned coil model needs windings {NEAREST} radii ({nearest:.4g} m) apart or more, "
                f"and these bodies are {np.linalg.norm(r[i]):.4g} m apart: use the exact model"
            )
        g = np.zeros((len(r), 6, 9))
        model = PairModel(*coils, nearest, network.packed)
        share(lambda p: learned_couplings(r[p], rot_j[p], rot_k[p], model, network.scratch(), g[p]), len(r))
        return g


@functools.cache
def shipped_model() -> LearnedCoupling:
    """The network in the package."""
    return LearnedCoupling.load()


def learned_coupling(
    r: ArrayLike, rot_j: ArrayLike, rot_k: ArrayLike, coil: Coil, *, coil_k: Coil | None = None
) -> Array:
    """G (..., 6, 9) from the shipped network; the arguments are those of `magswarm_env.physics.coupling`.

    It serves thin windings of any one radius, with any offsets, from 2.25 radii outward. What it adds to the dipole
    model fades as 1/d².

    Raises:
        ValueError: Two windings are nearer than that, or they are thick or of unequal size.
    """
    return shipped_model()(r, rot_j, rot_k, coil, coil_k=coil_k)
