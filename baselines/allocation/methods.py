"""`allocate`: checks, the choice of method, the peak limit and the result."""

import contextlib
import functools
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.allocation.group import Group, by_pairs
from baselines.allocation.inverse import invert
from baselines.allocation.joint import MOST_BODIES, MOST_STARTS, GroupNoda, enough_carriers
from baselines.allocation.lifted import AllocationError, dual_bound, least_power, multipliers_at, orthonormal
from baselines.allocation.noda import given_noda
from baselines.allocation.pair import PairAllocator, coil_costs, limit
from baselines.allocation.weak import spared
from baselines.coil_model.protocol import CoilModel, coil_model
from magswarm_env.base.checks import Array, InputError, choose, finite_array, flat_batch, real_array, whole_number
from magswarm_env.physics.coil import Coil, checked_coil
from magswarm_env.physics.coupling_matrix import rotation_array

_MOST_BODIES = {"optimal": 24, "noda-group": MOST_BODIES, "noda": 200, "inverse": 200}
_AT_ONCE = 1024  # groups whose couplings are in memory together


@dataclass(frozen=True, eq=False)
class Allocation:
    """What `allocate` found. Every field has the batch's axes first; with none, a figure is a NumPy scalar.

    Attributes:
        amplitudes: (n, carriers, sin|cos, 3) [A·m²], body frames.
        wrench: (n − 1, 6) the mean wrench that they give on the chosen model, free components included.
        power: Their mean power [W].
        scale: The fraction of the command that they give: under 1 if a winding would have exceeded its peak.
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
    """`amplitudes`, the `wrench` that they give, and what works out the `floors` under their power [W]."""

    amplitudes: Array
    wrench: Array
    floors: Callable[[], Array]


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
    return _Solved(amplitudes, wrench, functools.partial(np.asarray, floors))


def _floors(group: Group, amplitudes: Array) -> Array:
    """Dual bounds without a solver. They are tight where the amplitudes are optimal, and loose elsewhere."""
    floors = np.zeros(len(amplitudes))
    for case, own in enumerate(amplitudes):
        forms, command = orthonormal(*group.lifted(case, group.forms(case)), strict=False)
        guesses = command, multipliers_at(forms, group.waves(own))
        floors[case] = max(dual_bound(forms, command, multipliers) for multipliers in guesses)
    return floors


def _jointly(group: Group, allocator: GroupNoda, carriers: int) -> tuple[Array, Array]:
    """Amplitudes, and the wrench that they give."""
    count, n, _ = group.positions.shape
    commanded = np.pad(group.commanded, ((0, 1), (0, 0)))
    command = np.pad(group.wrench, ((0, 0), (0, 1), (0, 0)))
    amplitudes = np.empty((count, n, carriers, 2, 3))
    wrench = np.empty(group.wrench.shape)
    for first in range(0, count, _AT_ONCE):
        part = np.s_[first : first + _AT_ONCE]
        found = allocator(group.links(part), command[part], commanded, carriers)
        for case in first + np.flatnonzero(~found.met):
            which = f"case {case} of the batch" if count > 1 else "this wrench"
            if found.undriven[case - first]:
                raise AllocationError(
                    f"found no currents for {which}, on any number of carriers: in this pose the coils drive some "
                    "commanded direction not at all, or a millionth as well as another; leave those components free"
                )
            one = np.s_[case : case + 1]
            for more in range(carriers + 1, enough_carriers(int(commanded.sum())) + 1):
                if allocator(group.links(one), command[one], commanded, more).met[0]:
                    raise AllocationError(
                        f"found no amplitudes on {carriers} carrier(s) for {which}, from {MOST_STARTS} starts; "
                        f"{more} carriers give it"
                    )
            raise AllocationError(f"found no amplitudes for {which}, from {MOST_STARTS} starts, even on more carriers")
        amplitudes[part] = found.amplitudes
        wrench[part] = found.wrench[:, :-1]
    return amplitudes, wrench


def _solve(group: Group, method: str, carriers: int, network: str | os.PathLike[str] | None) -> _Solved:
    if method == "optimal":
        return _by_solver(group, carriers)
    if method == "noda-group":
        amplitudes, wrench = _jointly(group, GroupNoda(given_noda(network)), carriers)
    elif carriers < (pairs := len(group.coils) - 1):
        raise InputError(
            f"{method!r} puts each of {pairs} pairs on its own carrier, but there are only {carriers}; "
            "'noda-group' and 'optimal' take any number"
        )
    else:
        allocator: PairAllocator = invert if method == "inverse" else given_noda(network)
        amplitudes, wrench = by_pairs(group, allocator, carriers)
    return _Solved(amplitudes, wrench, functools.partial(_floors, group, amplitudes))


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

    If a winding would exceed its peak, the command is scaled back along its direction, and the result says so. If
    that happens to coils with a very weak winding, the command is tried again with less use of that winding.

    Args:
        positions: (..., n, 3) [m], world frame. The batch axes of the three arrays broadcast.
        rotations: (..., n, 3, 3), body to world.
        wrench: (..., n − 1, 6) force [N] and torque about the body's centre [N·m], world frame.
        coil: One for all bodies, or one for each.
        method: "optimal" solves the lifted program, for up to 24 bodies. "noda-group" refines a network's guess
            at it, for up to 12. "noda" and "inverse" split up to 200 into pairs, a carrier each.
        model: "exact", "learned", "dipole", or a `CoilModel`, such as a `LearnedCoupling`.
        carriers: By default n − 1, which the pair methods need. With too few for the optimum, the other two give
            a local solution.
        free: (n − 1, 6) or (6,) booleans: components that a track or a bearing carries, whose command is ignored.
        network: A file from `magswarm train noda`, in place of the shipped one.

    Raises:
        AllocationError: The coils cannot give the wrench in this pose, no amplitudes were found on these
            carriers, or the solver failed.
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
    found, given, floors = _solve(group, method, carriers, network)
    scale, power = limit(found, given, coil_costs(coils))
    if (sparing := tuple(map(spared, coils))) != coils:
        # Inversion's rule drives every winding alike, whatever it costs.
        other_method = "noda" if method == "inverse" else method
        for case in np.flatnonzero(scale < 1):
            one = np.s_[case : case + 1]
            with contextlib.suppress(AllocationError):  # the first answer stands
                other = _solve(group.take(one)._replace(coils=sparing), other_method, carriers, network)
                other_scale, other_power = limit(other.amplitudes, other.wrench, coil_costs(coils))
                if other_scale[0] > scale[case]:
                    found[one] = other.amplitudes
                    given[one] = other.wrench
                    power[one] = other_power
                    scale[one] = other_scale
    return Allocation(
        found.reshape(*batch, n, carriers, 2, 3).copy(),
        given.reshape(*batch, n - 1, 6),
        power.reshape(batch)[()],
        scale.reshape(batch)[()],
        floors,
    )
