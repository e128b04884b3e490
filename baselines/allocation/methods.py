"""`allocate`: checks, the choice of method, the peak limit and the result."""

import functools
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.allocation.group import Group, by_pairs
from baselines.allocation.inverse import invert
from baselines.allocation.lifted import dual_bound, least_power, multipliers_at, orthonormal
from baselines.allocation.noda import Noda, shipped_noda
from baselines.allocation.pair import coil_costs
from baselines.coil_model.protocol import CoilModel, coil_model
from magswarm_env.base.checks import Array, InputError, choose, finite_array, flat_batch, real_array, whole_number
from magswarm_env.kernels.jit import kernel
from magswarm_env.physics.coil import Coil, checked_coil
from magswarm_env.physics.coupling_matrix import rotation_array

_MOST_BODIES = {"optimal": 24, "noda": 200, "inverse": 200}


@dataclass(frozen=True, eq=False)
class Allocation:
    """What `allocate` found. Every field has the batch's axes first.

    Attributes:
        amplitudes: (n, carriers, sin|cos, 3) [A·m²], body frames.
        wrench: (n − 1, 6) the mean wrench that they give on the chosen model, free rows included.
        power: Their mean power [W].
        scale: The fraction of the command that they give: under 1 if a winding would have passed its peak.
    """

    amplitudes: Array
    wrench: Array
    power: Any
    scale: Any
    _floor: Callable[[], Array] = field(repr=False)

    @property
    def saturated(self) -> Any:
        """Whether the command was scaled back."""
        return self.scale < 1

    @functools.cached_property
    def lower_bound(self) -> Any:
        """No amplitudes, on any number of carriers, give the scaled command for less [W]. Worked out when asked for."""
        return np.minimum(self._floor().reshape(np.shape(self.scale)) * self.scale, self.power)

    @property
    def gap(self) -> Any:
        """`power / lower_bound − 1`: at most this much is wasted."""
        with np.errstate(divide="ignore"):
            return (self.power - self.lower_bound) / np.where(self.power > 0, self.lower_bound, 1.0)


def _checked(positions: ArrayLike, rotations: ArrayLike, wrench: ArrayLike, free: ArrayLike | None) -> tuple[Any, ...]:
    """The batch shape, then the first four fields of a `Group`."""
    positions = finite_array("positions", positions, (..., 3))
    if positions.ndim < 2 or (n := positions.shape[-2]) < 2:
        raise InputError(f"positions must have shape (..., n, 3) with at least two bodies, got {positions.shape}")
    rotations, commanded = rotation_array("rotations", rotations, (..., n, 3, 3)), np.ones((n - 1, 6), bool)
    if free is not None:
        if np.asarray(free).dtype != bool or np.shape(free) not in ((6,), (n - 1, 6)):
            raise InputError(f"free must be booleans of shape (6,) or {(n - 1, 6)}, got {free!r}")
        commanded &= ~np.asarray(free)
        wrench = np.where(commanded, real_array("wrench", wrench, (..., n - 1, 6)), 0.0)
    wrench = finite_array("wrench", wrench, (..., n - 1, 6))
    batch, *arrays = flat_batch(positions=(positions, 2), rotations=(rotations, 3), wrench=(wrench, 2))
    return batch, *arrays, commanded


def _by_solver(group: Group, carriers: int) -> tuple[Array, Array, Array]:
    count, n, _ = group.positions.shape
    amplitudes, wrench, floors = np.zeros((count, n, carriers, 2, 3)), np.zeros((count, n - 1, 6)), np.zeros(count)
    for lane in range(count):
        forms = group.forms(lane)
        waves, floors[lane] = least_power(*group.lifted(lane, forms), carriers)
        amplitudes[lane], wrench[lane] = group.amplitudes(waves), np.tensordot(forms, waves.T @ waves, 2)
    return amplitudes, wrench, floors


def _floors(group: Group, amplitudes: Array) -> Array:
    """Dual bounds without a solver. They are tight where the amplitudes are optimal, and loose elsewhere."""
    floors = np.zeros(len(amplitudes))
    for lane, own in enumerate(amplitudes):
        forms, command = orthonormal(*group.lifted(lane, group.forms(lane)), strict=False)
        guesses = command, multipliers_at(forms, group.waves(own))
        floors[lane] = max(dual_bound(forms, command, multipliers) for multipliers in guesses)
    return floors


@kernel
def _limit(amplitudes: Array, wrench: Array, per_peak: Array, weights: Array, scale: Array, power: Array) -> None:
    """Scale each lane's `amplitudes` and `wrench` back until no winding passes its peak; write `scale` and `power`."""
    count, n, carriers, _, _ = amplitudes.shape
    for lane in range(count):
        fullest, watts = 1.0, 0.0
        for i in range(n):
            for axis in range(3):
                load = 0.0
                for c in range(carriers):
                    square = amplitudes[lane, i, c, 0, axis] ** 2 + amplitudes[lane, i, c, 1, axis] ** 2
                    load, watts = load + math.sqrt(square) * per_peak[i, axis], watts + square * weights[i, axis]
                fullest = max(fullest, load)
        scale[lane], power[lane] = 1.0 / fullest**2, watts / fullest**2
        if fullest > 1.0:
            for i in range(amplitudes[lane].size):
                amplitudes[lane].flat[i] /= fullest
            for i in range(wrench[lane].size):
                wrench[lane].flat[i] *= scale[lane]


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
        free: (n − 1, 6) or (6,) booleans: rows that a track or a bearing carries, whose command is ignored.
        network: A file from `magswarm train noda`, in place of the shipped one.

    Raises:
        AllocationError: The coils cannot give the wrench in this pose, or the solver failed.
    """
    choose("method", method, _MOST_BODIES)
    batch, *arrays = _checked(positions, rotations, wrench, free)
    n = whole_number(f"the number of bodies for {method!r}", arrays[0].shape[1], 2, _MOST_BODIES[method])
    coils = tuple(map(checked_coil, coil)) if isinstance(coil, list | tuple) else (checked_coil(coil),) * n
    if len(coils) != n:
        raise InputError(f"give one coil, or one for each of the {n} bodies; got {len(coils)}")
    carriers = n - 1 if carriers is None else whole_number("carriers", carriers, 1, 1000)
    group = Group(*arrays, coils, coil_model(model))  # type: ignore[call-arg]
    if method == "optimal":
        found, given, floors = _by_solver(group, carriers)
    elif carriers < n - 1:
        raise InputError(f"{method!r} puts each of {n - 1} pairs on its own carrier, but there are only {carriers}")
    else:
        allocator: Any = invert if method == "inverse" else Noda.load(network) if network else shipped_noda()
        found, given = by_pairs(group, allocator, carriers)

    scale, power = np.empty(len(found)), np.empty(len(found))
    _limit(found, given, *coil_costs(coils), scale, power)
    return Allocation(
        found.reshape(*batch, n, carriers, 2, 3).copy(),
        given.reshape(*batch, n - 1, 6),
        power.reshape(batch)[()],
        scale.reshape(batch)[()],
        (lambda: floors) if method == "optimal" else lambda: _floors(group, found),
    )
