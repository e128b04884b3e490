"""A hold linearised in the Kalman filter's unknowns."""

from typing import NamedTuple

import numpy as np

from baselines.control.estimators.unknowns import Unknowns
from magswarm_env import Model
from magswarm_env.base.checks import Array
from magswarm_env.dynamics.forms import (
    CoilRig,
    Scratch,
    contract,
    couple,
    exchange,
    pose_bodies,
    push,
    scratch_for,
    separation_of,
)
from magswarm_env.kernels import vectors as vec
from magswarm_env.kernels.jit import Fields, kernel, routine
from magswarm_env.kernels.vectors import Vector
from magswarm_env.physics.moments import moments

_STEP = 2e-3  # of a finite difference, in radians or in the pair's distance
_DIPOLE_SLOPES = 2.0  # beyond this many contact distances, the dipole model's derivatives are near enough
_AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
_NONE = (0.0, 0.0, 0.0)


class _Hold(NamedTuple):
    terms: Array  # those of `Moments`
    impulse: Array  # (terms,) the integral of each over the hold [s]
    single: Array  # (2, waves) the first and second integrals of each wave alone [s, s²]
    gain_slots: Array  # these two are those of `Unknowns`
    lightness_slots: Array
    field_slot: int  # of the first of three, or −1
    time: float  # [s]


@routine
def _lift(waves_j: Array, waves_k: Array, drawn_j: np.record, drawn_k: np.record, hold: _Hold, lifted: Array) -> bool:
    """Write the integral of `kron(μ_k, μ_j)` over the hold, and return whether it is anything but zero."""
    driven = False
    for c in range(9):
        w, v = c // 3, c % 3
        total = 0.0
        for term in range(len(hold.terms)):
            total += hold.impulse[term] * waves_k[hold.terms[term, 0], w] * waves_j[hold.terms[term, 1], v]
        lifted[c] = total * drawn_k.gain[w] * drawn_j.gain[v]
        driven |= total != 0.0
    return driven


@routine
def _pose_slopes(states: Array, pair: np.record, rig: CoilRig, scratch: Scratch, gained: Array) -> None:
    """Add the derivatives of a pair's impulse by the pose of its two bodies, from forward differences."""
    rotation, mobility, g, lifted = scratch
    j, k = pair.j, pair.k
    r = separation_of(states, pair)
    exact = vec.norm(r) < min(rig.exact_within, _DIPOLE_SLOPES * pair.contact)
    if not exact:  # otherwise `g` is that already
        couple(r, rotation[j], rotation[k], rig.coils[j], rig.coils[k], exact, g)
    force, torque = contract(g, lifted, 0, 9, 1, 1.0)
    spare = len(rotation) - 1
    for side in range(2):
        body = k if side else j
        for freedom in range(6):
            slot = rig.slots[body, freedom]
            if slot < 0:
                continue
            step = _STEP * vec.norm(r) if freedom < 3 else _STEP
            moved = r
            turned_j = j
            turned_k = k
            if freedom < 3:
                moved = vec.add_scaled(r, _AXES[freedom], -step if side else step)
            else:
                q = vec.turned(vec.quaternion(states[body].attitude), vec.scale(_AXES[freedom - 3], step))
                vec.put_matrix(rotation[spare], q)
                turned_j = j if side else spare
                turned_k = spare if side else k
            couple(moved, rotation[turned_j], rotation[turned_k], rig.coils[j], rig.coils[k], exact, g)
            before = vec.scale(force, -1 / step), vec.scale(torque, -1 / step)
            exchange(mobility[j], mobility[k], r, before, gained[slot])
            exchange(mobility[j], mobility[k], moved, contract(g, lifted, 0, 9, 1, 1 / step), gained[slot])


@routine
def _ratio_slopes(r: Vector, pair: np.record, drawn: Array, hold: _Hold, scratch: Scratch, gained: Array) -> None:
    """Add the derivatives of a pair's impulse by the logarithms of its bodies' lightness, and by their gains."""
    _, mobility, g, lifted = scratch
    j, k = pair.j, pair.k
    for axis in range(3):
        if hold.gain_slots[j, axis] >= 0:
            wrench = contract(g, lifted, axis, 9, 3, 1 / drawn[j].gain[axis])
            exchange(mobility[j], mobility[k], r, wrench, gained[hold.gain_slots[j, axis]])
        if hold.gain_slots[k, axis] >= 0:
            wrench = contract(g, lifted, 3 * axis, 3 * axis + 3, 1, 1 / drawn[k].gain[axis])
            exchange(mobility[j], mobility[k], r, wrench, gained[hold.gain_slots[k, axis]])
    force, _ = contract(g, lifted, 0, 9, 1, 1.0)
    if hold.lightness_slots[j] >= 0:
        push(mobility[j], force, _NONE, gained[hold.lightness_slots[j]])
    if hold.lightness_slots[k] >= 0:
        push(mobility[k], vec.scale(force, -1.0), _NONE, gained[hold.lightness_slots[k]])


@routine
def _field_slopes(
    waves: Array, drawn: np.record, rotation: Array, mobility: Array, weights: Array, slot: int, out: Array
) -> None:
    """Add the derivatives by the field of one integral, with these `weights`, of a body's torque."""
    dipole = _NONE
    for wave in range(len(weights)):
        dipole = vec.add_scaled(dipole, vec.row(waves, wave), weights[wave])
    dipole = vec.apply(rotation, vec.mask(dipole, vec.vector(drawn.gain)))
    for axis in range(3):
        push(mobility, _NONE, vec.cross(dipole, _AXES[axis]), out[slot + axis])


@routine
def _nutation(state: np.record, body: np.record, rotation: Array, change: Vector) -> Vector:
    """The angular acceleration that a small `change` of a body's spin brings."""
    spin = vec.apply_transposed(rotation, vec.vector(state.spin))
    own = vec.apply_transposed(rotation, change)
    momentum = vec.add(vec.apply(body.inertia, spin), vec.vector(state.wheel))
    torque = vec.add(vec.cross(momentum, own), vec.cross(vec.apply(body.inertia, own), spin))
    return vec.apply(rotation, vec.apply(body.mobility, torque))


@kernel
def _slopes(
    states: Array, drawn: Array, waves: Array, fields: Fields, timing: Fields, room: Fields, moved: Array, gained: Array
) -> None:
    rig = CoilRig(*fields)
    hold = _Hold(*timing)
    scratch = Scratch(*room)
    rotation, mobility, g, lifted = scratch
    _, unknowns, m = gained.shape
    for lane in range(len(states)):
        own = states[lane]
        pose_bodies(own, drawn[lane], rig, rotation, mobility)
        for pair in rig.pairs:
            j, k = pair.j, pair.k
            r = separation_of(own, pair)
            driven = _lift(waves[lane, j], waves[lane, k], drawn[lane, j], drawn[lane, k], hold, lifted)
            if driven and vec.norm(r) < rig.cutoff:
                couple(r, rotation[j], rotation[k], rig.coils[j], rig.coils[k], vec.norm(r) < rig.exact_within, g)
                _ratio_slopes(r, pair, drawn[lane], hold, scratch, gained[lane])
                _pose_slopes(own, pair, rig, scratch, gained[lane])
        for i in range(len(own)):
            if rig.bodies[i].turns[0] * rig.bodies[i].turns[1] > 0.0:  # on a bearing nothing nutates
                for axis in range(3):
                    first = _nutation(own[i], rig.bodies[i], rotation[i], _AXES[axis])
                    second = _nutation(own[i], rig.bodies[i], rotation[i], first)
                    for about in range(3):
                        change = hold.time * (first[about] + 0.5 * hold.time * second[about])
                        gained[lane, m + rig.slots[i, 3 + axis], rig.slots[i, 3 + about]] += change
        for unknown in range(unknowns):
            for c in range(m):
                moved[lane, unknown, c] = 0.5 * hold.time * gained[lane, unknown, c]
        # The field's torque is all ripple, so it is far from even over a hold, and each integral has its own weights.
        for i in range(len(own) if hold.field_slot >= 0 else 0):
            for integral in range(2):
                out = moved[lane] if integral else gained[lane]
                weights = hold.single[integral]
                _field_slopes(waves[lane, i], drawn[lane, i], rotation[i], mobility[i], weights, hold.field_slot, out)


@kernel
def _by_pose(states: Array, drawn: Array, products: Array, fields: Fields, room: Fields, slopes: Array) -> None:
    rig = CoilRig(*fields)
    scratch = Scratch(*room)
    rotation, mobility, g, lifted = scratch
    for lane in range(len(states)):
        pose_bodies(states[lane], drawn[lane], rig, rotation, mobility)
        for p in range(len(rig.pairs)):
            pair = rig.pairs[p]
            j, k = pair.j, pair.k
            r = separation_of(states[lane], pair)
            if vec.norm(r) < rig.cutoff:
                for c in range(9):
                    w, v = c // 3, c % 3
                    peaks = rig.peaks[k, w] * drawn[lane, k].gain[w] * rig.peaks[j, v] * drawn[lane, j].gain[v]
                    lifted[c] = 0.5 * peaks * products[lane, p, c]
                couple(r, rotation[j], rotation[k], rig.coils[j], rig.coils[k], vec.norm(r) < rig.exact_within, g)
                _pose_slopes(states[lane], pair, rig, scratch, slopes[lane])


def pose_slopes(rig: CoilRig, states: Array, drawn: Array, products: Array) -> Array:
    """(lanes, m, m) the derivatives of `products` (lanes, pairs, 9) times `coil_forms`, by the coordinates in turn."""
    m = rig.of_bodies.shape[2]
    slopes = np.zeros((len(states), m, m))
    _by_pose(states, drawn, np.ascontiguousarray(products), tuple(rig), scratch_for(rig), slopes)
    return slopes.mT


class Slopes:
    """The derivatives, by the `unknowns`, of how far a hold moves the coordinates and of what their rates gain."""

    def __init__(self, model: Model, unknowns: Unknowns) -> None:
        task = model.task
        self._rig = model.dynamics.coils
        self._shape = unknowns.size, model.dynamics.coordinates.size
        weights = moments(task.carriers, task.hold, task.fidelity == "resolved")
        # The whole hold as one substep, to its predicted end. Summing over the two stages holds G still.
        self._hold = _Hold(
            terms=weights.terms,
            impulse=weights.pair[0, :2, 0, :, 2].sum(axis=0),
            single=weights.single[0, :2, 0, :, 2:4].sum(axis=0).T.copy(),
            gain_slots=unknowns.gain_slots,
            lightness_slots=unknowns.lightness_slots,
            field_slot=unknowns.field.start if unknowns.field.start < unknowns.field.stop else -1,
            time=task.hold,
        )

    def __call__(self, states: Array, drawn: Array, amplitudes: Array) -> tuple[Array, Array]:
        """Each (lanes, N, m), for `states` (lanes, n) `STATE` and `drawn` (lanes, n) `DRAWN`. Free motion is left out.

        `amplitudes` (lanes, n, slots, 2, 3) are for waves that start with the hold [A·m²].
        """
        moved, gained = np.zeros((2, len(states), *self._shape))
        waves = amplitudes.reshape(*states.shape, -1, 3)
        _slopes(states, drawn, waves, tuple(self._rig), tuple(self._hold), scratch_for(self._rig), moved, gained)
        return moved, gained
