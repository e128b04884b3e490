"""The learned coil model as users call it."""

import functools
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.coil_model.certificate import Certificate, combined
from baselines.coil_model.kernels import PairModel, learned_couplings
from baselines.coil_model.pose import INPUTS, NEAREST, OUTPUTS, Shape, pairing
from baselines.network import Network, load_networks
from baselines.shipped import WEIGHTS
from magswarm_env.base.checks import Array, Frozen, InputError
from magswarm_env.kernels.threads import share
from magswarm_env.physics.coil import Coil, checked_coil, windings
from magswarm_env.physics.coupling_matrix import checked_poses, first_within, swapped

FORMAT = "magswarm-coil-model"
MOST_NETWORKS = 36  # every pair of the windings of two unlike coils
_SHIPPED = ("coil-model", "coil-model-iron")


class CoilNotes(Frozen):
    """What a coil network is for, how it was trained, and how good it is."""

    shape: Shape
    seed: int
    steps: int
    certificate: Certificate


class Part(NamedTuple):
    """The network for one shape of a pair of windings."""

    network: Network
    notes: CoilNotes


class _Fit(NamedTuple):
    """How a model serves two coils.

    Attributes:
        nearest: The least distance between windings [m].
        swapped: Whether j and k have exchanged their places in the trained shapes.
        served: The number of each part that is needed, and its pairs of windings as `PairModel` has them.
    """

    nearest: float
    swapped: bool
    served: tuple[tuple[int, Array], ...]


@functools.lru_cache(maxsize=64)
def _fit(trained: tuple[Shape, ...], coil_j: Coil, coil_k: Coil) -> _Fit | None:
    for swap, coils in enumerate(((coil_j, coil_k), (coil_k, coil_j))):
        unit, shapes = pairing(*coils)
        numbers = [[i for i, each in enumerate(trained) if each.matches(shape)] for shape in shapes]
        if all(numbers):
            served = tuple((found[0], pairs) for found, pairs in zip(numbers, shapes.values(), strict=True))
            return _Fit(NEAREST * unit, bool(swap), served)
    return None


def _listed(shapes: Iterable[Shape]) -> str:
    sizes = dict.fromkeys(size for shape in shapes for size in (shape.target, shape.source))
    return " and ".join(f"({radius:.7g}, {thickness:.7g}, {height:.7g})" for radius, thickness, height in sizes)


def _not_covered(trained: Iterable[Shape], coil_j: Coil, coil_k: Coil) -> InputError:
    return InputError(
        "the coil model was trained for windings whose (radius, thickness, height) in mean radii are "
        f"{_listed(trained)}, not for every pair of {_listed(pairing(coil_j, coil_k).shapes)}: "
        "run `magswarm train coil-model` for these"
    )


@dataclass(frozen=True, eq=False)
class LearnedCoupling:
    """A network for each shape of a pair of windings. Call it as `learned_coupling`.

    `shipped` finds one in the package, and `load` reads one that you have trained.
    """

    _network: Network
    _notes: CoilNotes = field(repr=False)  # the original's, if it is quantised
    _ancestors: tuple["LearnedCoupling", ...] = ()
    _further: tuple[Part, ...] = field(default=(), repr=False)  # apart from the first, as stored pickles have it

    @classmethod
    def _of(
        cls, parts: Sequence[tuple[Network, CoilNotes]], ancestors: tuple["LearnedCoupling", ...] = ()
    ) -> "LearnedCoupling":
        return cls(*parts[0], ancestors, tuple(map(Part._make, parts[1:])))

    @classmethod
    def load(cls, path: str | os.PathLike[str] = WEIGHTS / "coil-model.safetensors") -> "LearnedCoupling":
        """From a file that `magswarm train coil-model` wrote, or the package's for thin windings of one radius."""
        return cls._of(load_networks(path, FORMAT, CoilNotes, (INPUTS, OUTPUTS), MOST_NETWORKS))

    @staticmethod
    def shipped(coil: Coil, coil_k: Coil | None = None) -> "LearnedCoupling":
        """The model in the package that covers these coils.

        Raises:
            ValueError: None does.
        """
        return shipped_for(((checked_coil(coil), checked_coil(coil_k or coil)),))

    @functools.cached_property
    def _parts(self) -> tuple[Part, ...]:
        return Part(self._network, self._notes), *self._further

    @functools.cached_property
    def _shapes(self) -> tuple[Shape, ...]:
        return tuple(part.notes.shape for part in self._parts)

    def _fitted(self, coil_j: Coil, coil_k: Coil) -> _Fit:
        fit = _fit(self._shapes, coil_j, coil_k)
        if fit is None:
            raise _not_covered(self._shapes, coil_j, coil_k)
        return fit

    @property
    def ancestors(self) -> tuple["LearnedCoupling", ...]:
        """The models that it was made from: if it is quantised, the original, and then itself before bits flipped."""
        return self._ancestors

    @property
    def certificate(self) -> Certificate:
        """Bounds on its error. Of several networks, each figure is the worst one's.

        Raises:
            ValueError: It is quantised, so its weights are not those that were certified.
        """
        if self._ancestors:
            raise InputError(
                "a quantised model has no certificate: that of its original, `ancestors[0]`, does not hold for it, "
                "and `Quantised.degradation` bounds the error that it adds"
            )
        return combined([part.notes.certificate for part in self._parts])

    def nearest(self, coil: Coil, coil_k: Coil | None = None) -> float:
        """The least distance between two windings' centres at which it holds [m]."""
        return self._fitted(checked_coil(coil), checked_coil(coil_k or coil)).nearest

    def __call__(
        self, r: ArrayLike, rot_j: ArrayLike, rot_k: ArrayLike, coil: Coil, *, coil_k: Coil | None = None
    ) -> Array:
        """See `learned_coupling`."""
        batch, r, rot_j, rot_k = checked_poses(r, rot_j, rot_k)
        g = self.flat_coupling(r, rot_j, rot_k, checked_coil(coil), checked_coil(coil_k or coil))
        return g.reshape(*batch, 6, 9)

    def flat_coupling(self, r: Array, rot_j: Array, rot_k: Array, coil_j: Coil, coil_k: Coil) -> Array:
        """See `CoilModel`."""
        nearest, swap, served = self._fitted(coil_j, coil_k)
        if swap:
            return swapped(-r, self.flat_coupling(-r, rot_k, rot_j, coil_k, coil_j))
        coils = (windings(coil_j), windings(coil_k))
        if (i := first_within(r, rot_j, rot_k, *coils, False, nearest * (1 - 1e-9))) >= 0:
            raise InputError(
                f"the learned coil model needs windings {NEAREST} radii ({nearest:.4g} m) apart or more, "
                f"and these bodies are {np.linalg.norm(r[i]):.4g} m apart: use the exact model"
            )
        g = np.zeros((len(r), 6, 9))

        def work(poses: slice) -> None:
            for number, pairs in served:
                network = self._parts[number].network
                model = PairModel(*coils, pairs, nearest, network.packed)
                learned_couplings(r[poses], rot_j[poses], rot_k[poses], model, network.scratch(), g[poses])

        share(work, len(r))
        return g


@functools.cache
def _shipped(name: str) -> LearnedCoupling:
    return LearnedCoupling.load(WEIGHTS / f"{name}.safetensors")


def shipped_model() -> LearnedCoupling:
    """The package's model for thin windings of one radius."""
    return _shipped(_SHIPPED[0])


@functools.lru_cache(maxsize=64)
def shipped_for(pairs: tuple[tuple[Coil, Coil], ...]) -> LearnedCoupling:
    """The first model in the package that covers all these pairs of coils."""
    for model in map(_shipped, _SHIPPED):
        lacking = [coils for coils in pairs if _fit(model._shapes, *coils) is None]
        if not lacking:
            return model
    raise _not_covered(model._shapes, *lacking[0])


def learned_coupling(
    r: ArrayLike, rot_j: ArrayLike, rot_k: ArrayLike, coil: Coil, *, coil_k: Coil | None = None
) -> Array:
    """G (..., 6, 9) from the shipped networks; the arguments are those of `magswarm_env.physics.coupling`.

    They serve thin windings of any one radius, and the ground tasks' iron coil at any scale, with any offsets, from
    2.25 radii outward. What they add to the dipole model fades as 1/d².

    Raises:
        ValueError: Two windings are nearer than that, or they have another shape.
    """
    return LearnedCoupling.shipped(coil, coil_k)(r, rot_j, rot_k, coil, coil_k=coil_k)


Notes = CoilNotes  # as pickles name it
