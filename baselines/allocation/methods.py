"""`allocate`: checks, the choice of method, the peak limit and the result."""

import functools
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.allocation.group import Group, by_pairs
from baselines.allocation.inverse import invert
from baselines.allocation.lifted import dual_bound, least_power, multipliers_at, orthonormal
from baselines.allocation.noda import given_noda
from baselines.allocation.pair import Costs, PairAllocator, coil_costs
from baselines.coil_model.protocol import CoilModel, coil_model
from magswarm_env.base.checks import Array, InputError, choose, finite_array, flat_batch, real_array, whole_number
from magswarm_env.kernels.jit import kernel
from magswarm_env.physics.coil import Coil, checked_coil
from magswarm_env.physics.coupling_matrix import rotation_array

_MOST_BODIES = {"optimal": 24, "noda": 200, "inverse": 200}


@dataclass(frozen=True, eq=False)
class Allocation:
    """What `allocate` found. Every field has the batch's axes first; with none, a figure is a NumPy scalar.

    Attributes:
        amplitudes: (n, carriers, sin|cos, 3) [A·m²], body frames.
        wrench: (n − 1, 6) the mean wrench that they give on the chosen model, free components included.
        power: Their mean power [W].
        scale: The fraction of the command that they give: under 1 if a winding would have passed its peak.
    """

    amplitudes: Array
    wrench: Array
    power: Array
    scale: Array
    _floor: Callable[[], Array] = field(repr=False)

    @property
    def saturated(self) -> Array:
        """Whether the command was scaled back."""
        return self.scale < 1

    @functools.cached_property
    def lower_bound(self) -> Array:
        """No amplitudes, on any number of carriers, give the scaled command for less [W]. Worked out when asked for."""
        return np.minimum(self._floor().reshape(np.shape(self.scale)) * self.scale, self.power)

    @property
    def gap(self) -> Array:
        """`power / lower_bound − 1`: at most this much is wasted."""
        with np.errstate(divide="ignore"):
            return (self.power - self.lower_bound) / np.where(self.power > 0, self.lower_bound, 1.0)


class _Request(NamedTuple):
    """The shape of a `batch`, and the arrays of its `Group`."""

    batch: tuple[int, ...]
    positions: Array
    rotations: Array
    wrench: Array
    commanded: Array


class _Solved(NamedTuple):
    """`amplitudes`, the `wrench` that they give, and `floors` under their power [W]."""

    amplitudes: Array
    wrench: Array
    floors: Array


def _checked(positions: ArrayLike, rotations: ArrayLike, wrench: ArrayLike, free: ArrayLike | None) -> _Request:
    positions = finite_array("positions", positions, (..., 3))
    if positions.ndim < 2 or (n := positions.shape[-2]) < 2:
        raise InputError(f"positions must have shape (..., n, 3) with at least two bodies, got {positions.shape}")
    rotations = rotation_array("rotations", rotations, (..., n, 3, 3))
    commanded = np.ones((n - 1, 6), bool)
    if free is not None:
        if np.asarray(free).dtype != bool or np.shape(free) not in ((6,), (n - 1, 6)):
            raise InputError(f"free must be booleans of shape (6,) or {(n - 1, 6)}, got {free!r}")
        commanded &= ~np.asarray(free)
        wrench = np.where(commanded, real_array("wrench", wrench, (..., n - 1, 6)), 0.0)
    wrench = finite_array("wrench", wrench, (..., n - 1, 6))
    batch, *flat = flat_batch(positions=(positions, 2), rotations=(rotations, 3), wrench=(wrench, 2))
    return _Request._make((batch, *flat, commanded))


def _by_solver(group: Group, carriers: int) -> _Solved:
    count, n, _ = group.positions.shape
    amplitudes = np.zeros((count, n, carriers, 2, 3))
    wrench = np.zeros((count, n - 1, 6))
    floors = np.zeros(count)
    for case in range(count):
        forms = group.forms(case)
        waves, floors[case] = least_power(*group.lifted(case, forms), carriers)
        amplitudes[case] = group.amplitudes(waves)
        wrench[case] = np.tensordot(forms, waves.T @ waves, 2)
    return _Solved(amplitudes, wrench, floors)


def _floors(group: Group, amplitudes: Array) -> Array:
    """Dual bounds without a solver. They are tight where the amplitudes are optimal, and loose elsewhere."""
    floors = np.zeros(len(amplitudes))
    for case, own in enumerate(amplitudes):
        forms, command = orthonormal(*group.lifted(case, group.forms(case)), strict=False)
        guesses = command, multipliers_at(forms, group.waves(own))
        floors[case] = max(dual_bound(forms, command, multipliers) for multipliers in guesses)
    return floors


@kernel
def _limit(amplitudes: Array, wrench: Array, costs: Costs, scale: Array, power: Array) -> None:
    """Scale each case's `amplitudes` and `wrench` back until no winding passes its peak; write `scale` and `power`."""
    count, n, carriers, _, _ = amplitudes.shape
    for case in range(count):
        fullest = 1.0
        watts = 0.0
        for i in range(n):
            for axis in range(3):
                load = 0.0
                for c in range(carriers):
                    square = amplitudes[case, i, c, 0, axis] ** 2 + amplitudes[case, i, c, 1, axis] ** 2
                    load += math.sqrt(square) * costs.per_peak[i, axis]
                    watts += square * costs.weights[i, axis]
                fullest = max(fullest, load)
        scale[case] = 1.0 / fullest**2
        power[case] = watts / fullest**2
        if fullest > 1.0:
            for i in range(amplitudes[case].size):
                amplitudes[case].flat[i] /= fullest
            for i in range(wrench[case].size):
                wrench[case].flat[i] *= scale[case]


def allocate(
    positions: ArrayLike,
    rotations: ArrayLike,
    wrench: ArrayLike,
    coil: Coil | Sequence[Coil],
    method: str = "optimal",
    model: str | CoilModel = "exact",
    carriers: int | None = None,
    *,
    free: ArrayLike | None = None,
    network: str | os.PathLike[str] | None = None,
) -> Allocation:
    """Amplitudes whose mean wrench on every body but the last is `wrench`. The last takes the reaction.

    If a winding would pass its peak, the command is scaled back along its direction, and the result says so.

    Args:
        positions: (..., n, 3) [m], world frame. The batch axes of the three arrays broadcast.
        rotations: (..., n, 3, 3), body to world.
        wrench: (..., n − 1, 6) force [N] and torque about the body's centre [N·m], world frame.
        coil: One for all bodies, or one for each.
        method: "optimal" solves the lifted program, for up to 24 bodies. "noda" and "inverse" split up to 200
            into pairs, a carrier each.
        model: "exact", "learned", "dipole", or a `CoilModel`, such as a `LearnedCoupling`.
        carriers: By default n − 1, which the pair methods need. With too few for its optimum, "optimal" gives a
            local solution.
        free: (n − 1, 6) or (6,) booleans: components that a track or a bearing carries, whose command is ignored.
        network: A file from `magswarm train noda`, in place of the shipped one.

    Raises:
        AllocationError: The coils cannot give the wrench in this pose, or the solver failed.
    """
    choose("method", method, _MOST_BODIES)
    request = _checked(positions, rotations, wrench, free)
    batch = request.batch
    n = whole_number(f"the number of bodies for {method!r}", request.positions.shape[1], 2, _MOST_BODIES[method])
    coils = tuple(map(checked_coil, coil)) if isinstance(coil, list | tuple) else (checked_coil(coil),) * n
    if len(coils) != n:
        raise InputError(f"give one coil, or one for each of the {n} bodies; got {len(coils)}")
    carriers = n - 1 if carriers is None else whole_number("carriers", carriers, 1, 1000)
    group = Group(request.positions, request.rotations, request.wrench, request.commanded, coils, coil_model(model))
    if method == "optimal":
        found, given, floors = _by_solver(group, carriers)
        floor = functools.partial(np.asarray, floors)
    elif carriers < n - 1:
        raise InputError(f"{method!r} puts each of {n - 1} pairs on its own carrier, but there are only {carriers}")
    else:
        allocator: PairAllocator = invert if method == "inverse" else given_noda(network)
        found, given = by_pairs(group, allocator, carriers)
        floor = functools.partial(_floors, group, found)

    scale = np.empty(len(found))
    power = np.empty(len(found))
    _limit(found, given, coil_costs(coils), scale, power)
    return Allocation(
        found.reshape(*batch, n, carriers, 2, 3).copy(),
        given.reshape(*batch, n - 1, 6),
        power.reshape(batch)[()],
        scale.reshape(batch)[()],
        floor,
    )
