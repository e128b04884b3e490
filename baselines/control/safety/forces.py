"""The forces, as means over one hold, between the bodies that are near each other, and the drive that parts two.

A drive is (lanes, n, channels, 3) in units of each winding's peak. A channel is the sine or the cosine of a carrier.
Two different channels exert no force on each other in the long run, but within one hold they can.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.allocation.links import like_pairs
from baselines.allocation.pair import pose_pairs
from baselines.coil_model.protocol import coil_model
from baselines.control.safety.worst_case import WorstCase
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.kernels import vectors as vec
from magswarm_env.kernels.jit import kernel
from magswarm_env.physics.drive import winding_peaks

_FORCE = np.arange(9) < 3  # among the components of a pair's wrench
_POWER_STEPS = 6
_NET_ERROR = 0.1  # of a force, beyond what the task's mismatch explains
_GROSS_ERROR = 0.1  # of the most that two drives of their size could exert, since the pose is only estimated
_MOST_GROSS_ERROR = 0.4


class Encounters(NamedTuple):
    """Pairs of bodies j and k, lane by lane. Each field has one item for each.

    Attributes:
        lane, j, k: Indices.
        pair: Its index among `PairForces.ends`.
        distance: [m].
        sight: (3,) the unit vector from k to j.
        forms: (3, 3, 3) each component of the force on j, as a bilinear form in k's drive and j's [N].
        sizes: (3,) the norms of those forms [N].
    """

    lane: Array
    pair: Array
    j: Array
    k: Array
    distance: Array
    sight: Array
    forms: Array
    sizes: Array

    def take(self, chosen: Array) -> "Encounters":
        """Some of them."""
        return Encounters._make(field[chosen] for field in self)

    def in_lanes(self, marked: Array, lanes: int) -> Array:
        """(lanes,) whether each lane has any of the `marked` ones."""
        return np.bincount(self.lane[marked], minlength=lanes) > 0

    def along(self, vectors: Array) -> Array:
        """Of `vectors` (lanes, n, 3), j's less k's along the line of sight: positive is apart."""
        return ((vectors[self.lane, self.j] - vectors[self.lane, self.k]) * self.sight).sum(axis=1)

    def uncertainty_along(self, uncertainties: Array) -> Array:
        """The most by which `along` is off, for vectors whose components are off by `uncertainties` (lanes, n, 3)."""
        return (
            np.abs(uncertainties[self.lane, self.j] * self.sight)
            + np.abs(uncertainties[self.lane, self.k] * self.sight)
        ).sum(axis=1)


class Effect(NamedTuple):
    """The `acceleration` that a drive gives, and the `uncertainty` of each component. Both are (lanes, n, 3) [m/s²]."""

    acceleration: Array
    uncertainty: Array


class Repulsion(NamedTuple):
    """For each encounter, the drives (3,) of j and k on one channel, and the `acceleration` apart [m/s²]."""

    of_j: Array
    of_k: Array
    acceleration: Array


@kernel
def _add_forces(near: Encounters, drive: Array, overlapping: Array, net: Array, gross: Array) -> None:
    for i in range(len(near.lane)):
        lane = near.lane[i]
        j = near.j[i]
        k = near.k[i]
        for channel in range(drive.shape[2]):
            of_j = vec.row(drive[lane, j], channel)
            of_k = vec.row(overlapping[lane, k], channel)
            size = math.sqrt(vec.dot(of_j, of_j) * vec.dot(of_k, of_k))
            for axis in range(3 if size > 0.0 else 0):
                force = vec.dot(of_k, vec.apply(near.forms[i, axis], of_j))
                net[lane, j, axis] += force
                net[lane, k, axis] -= force
                gross[lane, j, axis] += size * near.sizes[i, axis]
                gross[lane, k, axis] += size * near.sizes[i, axis]


@kernel
def _strongest(forms: Array, out: Repulsion) -> None:
    """The first singular vectors of each form, by power iteration, scaled until a winding is at its peak."""
    for i in range(len(forms)):
        form = forms[i]
        of_j = vec.row(form, 0)
        for other in range(1, 3):
            if vec.norm(vec.row(form, other)) > vec.norm(of_j):
                of_j = vec.row(form, other)
        if vec.norm(of_j) == 0.0:
            continue
        for _ in range(_POWER_STEPS):
            of_j = vec.apply_transposed(form, vec.apply(form, of_j))
            of_j = vec.scale(of_j, 1.0 / max(abs(of_j[0]), abs(of_j[1]), abs(of_j[2])))
        pushed = vec.apply(form, of_j)
        of_k = vec.scale(pushed, 1.0 / max(abs(pushed[0]), abs(pushed[1]), abs(pushed[2])))
        vec.put_row(out.of_j, i, of_j)
        vec.put_row(out.of_k, i, of_k)
        out.acceleration[i] = vec.dot(of_k, pushed)


@kernel
def _add_repulsions(near: Encounters, repulsion: Repulsion, size: Array, taken: Array, out: Array) -> None:
    for i in range(len(near.lane)):
        lane = near.lane[i]
        j = near.j[i]
        k = near.k[i]
        free = max(taken[lane, j], taken[lane, k])
        taken[lane, j] = free + 1
        taken[lane, k] = free + 1
        channel = free % out.shape[2]
        for axis in range(3):
            out[lane, j, channel, axis] += size[i] * repulsion.of_j[i, axis]
            out[lane, k, channel, axis] += size[i] * repulsion.of_k[i, axis]


def within_peak(drive: Array) -> Array:
    """As the loop limits it: a winding whose carriers sum past its peak is scaled back."""
    load = winding_peaks(drive.reshape(*drive.shape[:2], -1, 2, 3))
    return drive / np.maximum(load, 1.0)[:, :, None]


class PairForces:
    """On the task's own coupling, with nominal masses and gains. Pairs beyond the first of its `ranges` are left out.

    Attributes:
        ends: (j|k, pairs) every two bodies of which one slides.
        contact: (pairs,) the distance at which they touch [m].
        watts: (n, 3) each winding's mean power at its peak [W].
    """

    def __init__(self, task: Task, worst: WorstCase) -> None:
        sliding = np.array([bool(body.slides) for body in task.bodies])
        self.ends = np.array(np.nonzero(np.tril(sliding[:, None] | sliding, -1)))
        self.contact = worst.hull[self.ends].sum(axis=0)
        self.watts = np.array([body.coil.power_weight * body.coil.peak_dipole**2 for body in task.bodies])
        self._model = coil_model(task.field)
        self._reach = task.ranges[0] if task.ranges else math.inf
        self._mobility = task.slides / task.mass[:, None]
        self._like = like_pairs([body.coil for body in task.bodies], self.ends.T.tolist())
        self._channels = 2 * len(task.carriers)
        self._net_error = _NET_ERROR + worst.force_error
        # An attitude is only extrapolated through the delay.
        self._gross_error = min(_GROSS_ERROR * (1 + task.delay * task.turns.any()), _MOST_GROSS_ERROR)

    def encounters(self, position: Array, rotation: Array) -> Encounters:
        """For bodies at `position` (lanes, n, 3) [m] with attitudes `rotation` (lanes, n, 3, 3), body to world."""
        apart = position[:, self.ends[0]] - position[:, self.ends[1]]
        distance = np.sqrt((apart**2).sum(axis=2))
        lane, pair = np.array(np.nonzero(distance < self._reach))
        j = self.ends[0, pair]
        k = self.ends[1, pair]
        distance = distance[lane, pair]
        sight = apart[lane, pair] / np.maximum(distance, 1e-9)[:, None]
        sight[distance < 1e-9] = 1.0, 0.0, 0.0
        # An estimate may put two bodies nearer than they can be.
        r = sight * np.maximum(distance, self.contact[pair])[:, None]
        rotations = np.stack([rotation[lane, j], rotation[lane, k]], axis=1)
        forms = np.empty((len(lane), 3, 3, 3))
        for (coil_j, coil_k), like in self._like.items():
            alike = np.isin(pair, like) if len(self._like) > 1 else slice(None)
            maps = pose_pairs(self._model, r[alike], rotations[alike], (coil_j, coil_k), _FORCE).maps
            forms[alike] = maps * np.outer(coil_k.peak_dipole, coil_j.peak_dipole)
        sizes = np.sqrt((forms**2).reshape(-1, 3, 9).sum(axis=2))
        return Encounters(lane, pair, j, k, distance, sight, forms, sizes)

    def effect(self, near: Encounters, drive: Array, overlaps: Array | None) -> Effect:
        """Of `drive`, in a hold with these `overlaps`, which are those of `Dynamics`."""
        overlapping = drive
        if overlaps is not None:
            overlapping = np.zeros(drive.shape)
            for channel in range(self._channels):
                overlapping += overlaps[:, None, :, channel, None] * drive[:, :, None, channel]
        net, gross = np.zeros((2, *drive.shape[:2], 3))
        _add_forces(near, np.ascontiguousarray(drive), np.ascontiguousarray(overlapping), net, gross)
        uncertainty = self._net_error * np.abs(net) + self._gross_error * gross
        return Effect(net * self._mobility, uncertainty * self._mobility)

    def repulsion(self, near: Encounters) -> Repulsion:
        """With both coils of each encounter given over to it."""
        weights = near.sight * (self._mobility[near.j] + self._mobility[near.k])
        forms = (near.forms * weights[:, :, None, None]).sum(axis=1)
        out = Repulsion(np.zeros((len(forms), 3)), np.zeros((len(forms), 3)), np.zeros(len(forms)))
        _strongest(forms, out)
        return out

    def repelling_drive(self, lanes: int, near: Encounters, wanted: Array) -> Array:
        """Push each encounter apart at `wanted` [m/s²], or as hard as it can be. Each takes a free channel, if any."""
        repulsion = self.repulsion(near)
        size = np.sqrt(wanted / np.maximum(repulsion.acceleration, wanted))
        drive = np.zeros((lanes, len(self.watts), self._channels, 3))
        _add_repulsions(near, repulsion, size, np.zeros(drive.shape[:2], np.intp), drive)
        return within_peak(drive)
