"""How the coils accelerate the coordinates: as forms for the allocator, and linearised over a hold for the filter."""

import math
from typing import NamedTuple

import numpy as np

from baselines.control.kalman.coordinates import Coordinates
from baselines.control.kalman.unknowns import Unknowns
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.kernels import vectors as vec
from magswarm_env.kernels.formula import aligned
from magswarm_env.kernels.jit import Fields, kernel, routine
from magswarm_env.kernels.vectors import Vector
from magswarm_env.loop.plant import body_records, moving_pairs
from magswarm_env.physics.coil import MU0_OVER_4PI, windings
from magswarm_env.physics.coupling_matrix import pair_coupling
from magswarm_env.physics.moments import moments
from magswarm_env.physics.regime import COUPLING_TOLERANCE
from magswarm_env.physics.rigid import STATE

_STEP = 2e-3  # of a finite difference, in radians or in the pair's distance
_DIPOLE_SLOPES = 2.0  # beyond this many contact distances, the dipole model's derivatives are near enough
_WEAKEST = 0.03  # no coordinate's strength is given as less than this share of the greatest of its kind
_AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
_NONE = (0.0, 0.0, 0.0)


class _Rig(NamedTuple):
    pairs: Array  # `PAIR`
    bodies: Array  # (n,) `BODY`
    coils: Array  # (n, 3) `WINDING`
    peaks: Array  # (n, 3) [A·m²]
    slots: Array  # these two are those of `Coordinates`
    of_bodies: Array
    exact_within: float  # [m]
    cutoff: float  # [m]


class _Hold(NamedTuple):
    terms: Array  # those of `Moments`
    impulse: Array  # (terms,) the integral of each over the hold [s]
    single: Array  # (2, waves) the first and second integrals of each wave alone [s, s²]
    gain_slots: Array  # these two are those of `Unknowns`
    lightness_slots: Array
    field_slot: int  # of the first of three, or −1
    time: float  # [s]


class _Scratch(NamedTuple):
    rotation: Array  # (n + 1, 3, 3); the last is for a body that is turned a little
    mobility: Array  # (n, 6, m) the coordinates' accelerations under a unit force or torque on each body
    coupling: Array  # (9, 8) Gᵀ of one pair
    lifted: Array  # (9,)


class Forms(NamedTuple):
    """The mean accelerations are the sum, over pairs and waves, of `kron(u_k, u_j) @ matrices`, for u in peaks.

    Attributes:
        matrices: (lanes, pairs, 9, m).
        strength: (lanes, m) their Frobenius norms, which is about the most that the coils can give each coordinate.
    """

    matrices: Array
    strength: Array


@routine
def _pose(states: Array, drawn: Array, rig: _Rig, rotation: Array, mobility: Array) -> None:
    for i in range(len(states)):
        vec.put_matrix(rotation[i], vec.quaternion(states[i].attitude))
        for axis in range(3):
            for c in range(mobility.shape[2]):
                mobility[i, axis, c] = rig.of_bodies[i, axis, c] / drawn[i].mass
            spin = vec.apply(rotation[i], vec.apply(rig.bodies[i].mobility, vec.row(rotation[i], axis)))
            for about in range(3):
                if rig.slots[i, 3 + about] >= 0:
                    mobility[i, 3 + axis, rig.slots[i, 3 + about]] = spin[about]


@routine
def _apart(states: Array, pair: np.record) -> Vector:
    """An estimate may put two bodies nearer than the coil model holds. They are then taken to touch."""
    r = vec.sub(vec.vector(states[pair.j].position), vec.vector(states[pair.k].position))
    if not vec.norm(r) > 1e-9:
        return pair.contact, 0.0, 0.0
    return vec.scale(r, max(pair.contact / vec.norm(r), 1.0))


@routine
def _couple(r: Vector, rot_j: Array, rot_k: Array, coil_j: Array, coil_k: Array, exact: bool, g: Array) -> None:
    for c in range(9):
        for component in range(6):
            g[c, component] = 0.0
    pair_coupling(r, rot_j, rot_k, coil_j, coil_k, exact, COUPLING_TOLERANCE, g)


@routine
def _push(mobility: Array, force: Vector, torque: Vector, out: Array) -> None:
    """Add to `out` (m,) what a wrench on one body does."""
    for c in range(len(out)):
        out[c] += vec.dot(force, vec.column(mobility, c))
        out[c] += torque[0] * mobility[3, c] + torque[1] * mobility[4, c] + torque[2] * mobility[5, c]


@routine
def _contract(g: Array, lifted: Array, start: int, stop: int, step: int, factor: float) -> tuple[Vector, Vector]:
    """The force and torque on j of some of the nine columns, times `factor`."""
    force = torque = _NONE
    for c in range(start, stop, step):
        weight = MU0_OVER_4PI * factor * lifted[c]
        force = vec.add_scaled(force, vec.row(g, c), weight)
        torque = vec.add_scaled(torque, (g[c, 3], g[c, 4], g[c, 5]), weight)
    return force, torque


@routine
def _exchange(on_j: Array, on_k: Array, r: Vector, wrench: tuple[Vector, Vector], out: Array) -> None:
    """As `_push`, for a wrench on j and its reaction on k."""
    force, torque = wrench
    _push(on_j, force, torque, out)
    _push(on_k, vec.scale(force, -1.0), vec.sub(vec.cross(force, r), torque), out)


@kernel
def _forms(states: Array, drawn: Array, fields: Fields, room: Fields, matrices: Array, strength: Array) -> None:
    rig = _Rig(*fields)
    rotation, mobility, g, lifted = room
    for lane in range(len(states)):
        _pose(states[lane], drawn[lane], rig, rotation, mobility)
        for p in range(len(rig.pairs)):
            j, k = rig.pairs[p].j, rig.pairs[p].k
            r = _apart(states[lane], rig.pairs[p])
            if vec.norm(r) >= rig.cutoff:
                continue
            _couple(r, rotation[j], rotation[k], rig.coils[j], rig.coils[k], vec.norm(r) < rig.exact_within, g)
            for c in range(9):
                w, v = c // 3, c % 3
                lifted[c] = rig.peaks[k, w] * drawn[lane, k].gain[w] * rig.peaks[j, v] * drawn[lane, j].gain[v]
                if lifted[c] > 0.0:
                    out = matrices[lane, p, c]
                    _exchange(mobility[j], mobility[k], r, _contract(g, lifted, c, c + 1, 1, 0.5), out)
                    for row in range(len(out)):
                        strength[lane, row] += out[row] * out[row]
        for row in range(strength.shape[1]):
            strength[lane, row] = math.sqrt(strength[lane, row])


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
def _pose_slopes(states: Array, pair: np.record, rig: _Rig, scratch: _Scratch, gained: Array) -> None:
    """Add the derivatives of a pair's impulse by the pose of its two bodies, from forward differences."""
    rotation, mobility, g, lifted = scratch
    j, k = pair.j, pair.k
    r = _apart(states, pair)
    exact = vec.norm(r) < min(rig.exact_within, _DIPOLE_SLOPES * pair.contact)
    if not exact:  # otherwise `g` is that already
        _couple(r, rotation[j], rotation[k], rig.coils[j], rig.coils[k], exact, g)
    force, torque = _contract(g, lifted, 0, 9, 1, 1.0)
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
            _couple(moved, rotation[turned_j], rotation[turned_k], rig.coils[j], rig.coils[k], exact, g)
            before = vec.scale(force, -1 / step), vec.scale(torque, -1 / step)
            _exchange(mobility[j], mobility[k], r, before, gained[slot])
            _exchange(mobility[j], mobility[k], moved, _contract(g, lifted, 0, 9, 1, 1 / step), gained[slot])


@routine
def _ratio_slopes(r: Vector, pair: np.record, drawn: Array, hold: _Hold, scratch: _Scratch, gained: Array) -> None:
    """Add the derivatives of a pair's impulse by the logarithms of its bodies' lightness, and by their gains."""
    _, mobility, g, lifted = scratch
    j, k = pair.j, pair.k
    for axis in range(3):
        if hold.gain_slots[j, axis] >= 0:
            wrench = _contract(g, lifted, axis, 9, 3, 1 / drawn[j].gain[axis])
            _exchange(mobility[j], mobility[k], r, wrench, gained[hold.gain_slots[j, axis]])
        if hold.gain_slots[k, axis] >= 0:
            wrench = _contract(g, lifted, 3 * axis, 3 * axis + 3, 1, 1 / drawn[k].gain[axis])
            _exchange(mobility[j], mobility[k], r, wrench, gained[hold.gain_slots[k, axis]])
    force, _ = _contract(g, lifted, 0, 9, 1, 1.0)
    if hold.lightness_slots[j] >= 0:
        _push(mobility[j], force, _NONE, gained[hold.lightness_slots[j]])
    if hold.lightness_slots[k] >= 0:
        _push(mobility[k], vec.scale(force, -1.0), _NONE, gained[hold.lightness_slots[k]])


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
        _push(mobility, _NONE, vec.cross(dipole, _AXES[axis]), out[slot + axis])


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
    rig = _Rig(*fields)
    hold = _Hold(*timing)
    scratch = _Scratch(*room)
    rotation, mobility, g, lifted = scratch
    _, unknowns, m = gained.shape
    for lane in range(len(states)):
        own = states[lane]
        _pose(own, drawn[lane], rig, rotation, mobility)
        for pair in rig.pairs:
            j, k = pair.j, pair.k
            r = _apart(own, pair)
            driven = _lift(waves[lane, j], waves[lane, k], drawn[lane, j], drawn[lane, k], hold, lifted)
            if driven and vec.norm(r) < rig.cutoff:
                _couple(r, rotation[j], rotation[k], rig.coils[j], rig.coils[k], vec.norm(r) < rig.exact_within, g)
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


class Response:
    """Of a task's coordinates. Below, `states` are (lanes, n) `STATE` and `drawn` (lanes, n) `DRAWN`.

    Attributes:
        pairs: The `PAIR`s of bodies of which one can move.
        peaks: (n, 3) each winding's largest dipole [A·m²].
    """

    def __init__(self, task: Task, coordinates: Coordinates, unknowns: Unknowns) -> None:
        self.pairs = moving_pairs(task)
        self.peaks = np.array([body.coil.peak_dipole for body in task.bodies])
        self._size = coordinates.size
        self._positions = coordinates.positions
        self._unknowns = unknowns
        near, cutoff = task.ranges or (math.inf, math.inf)
        self._rig = _Rig(
            pairs=self.pairs,
            bodies=body_records(task),
            coils=np.stack([windings(body.coil) for body in task.bodies]),
            peaks=self.peaks,
            slots=coordinates.slots,
            of_bodies=coordinates.of_bodies,
            exact_within=near if task.field == "exact" else 0.0,
            cutoff=cutoff,
        )
        weights = moments(task.carriers, task.hold, task.fidelity == "resolved")
        # The whole hold as one substep, to its end. Summing over the stages holds G still.
        self._hold = _Hold(
            terms=weights.terms,
            impulse=weights.pair[0, :, :, 4].sum(axis=0),
            single=weights.single[0, :, :, 4:6].sum(axis=0).T.copy(),
            gain_slots=unknowns.gain_slots,
            lightness_slots=unknowns.lightness_slots,
            field_slot=unknowns.field.start if unknowns.field.start < unknowns.size else -1,
            time=task.hold,
        )

    def _scratch(self) -> Fields:
        n = len(self.peaks)
        rotation = np.zeros((n + 1, 3, 3))
        return tuple(_Scratch(rotation, np.zeros((n, 6, self._size)), aligned(np.zeros((9, 8))), np.zeros(9)))

    def forms(self, states: Array, drawn: Array) -> Forms:
        """At the pose of `states`."""
        lanes = len(states)
        forms = Forms(np.zeros((lanes, len(self.pairs), 9, self._size)), np.zeros((lanes, self._size)))
        _forms(states, drawn, tuple(self._rig), self._scratch(), *forms)
        for kind in (forms.strength[:, : self._positions], forms.strength[:, self._positions :]):
            np.maximum(kind, _WEAKEST * kind.max(axis=1, keepdims=True, initial=1e-30), out=kind)
        return forms

    def forms_at(self, position: Array, attitude: Array) -> Forms:
        """For one lane of nominal bodies at `position` (n, 3), with the quaternions `attitude` (n, 4)."""
        states = np.zeros((1, len(position)), STATE)
        states["position"] = position
        states["attitude"] = attitude
        return self.forms(states, self._unknowns.drawn(self._unknowns.mean[None]))

    def steepness(self, position: Array, attitude: Array) -> Array:
        """(n, 3) how fast each winding's forces fall with distance at a pose, beside a dipole's. One if it has none."""
        squares = np.zeros((2, *self.peaks.shape))
        for square, stretch in zip(squares, (1.0, 1 + _STEP), strict=True):
            forces = self.forms_at(position * stretch, attitude).matrices[0, ..., : self._positions]
            by_windings = (forces**2).sum(axis=-1).reshape(-1, 3, 3)
            np.add.at(square, self.pairs["j"], by_windings.sum(axis=1))
            np.add.at(square, self.pairs["k"], by_windings.sum(axis=2))
        acts = squares.min(axis=0) > 1e-12 * squares.max()
        steepness = np.ones(self.peaks.shape)
        steepness[acts] = np.log(squares[0, acts] / squares[1, acts]) / (2 * 4 * math.log1p(_STEP))
        return steepness.clip(0.5, 2.0)

    def slopes(self, states: Array, drawn: Array, amplitudes: Array) -> tuple[Array, Array]:
        """Each (lanes, N, m): the derivatives by the unknowns of how far a hold moves the coordinates, and their rates.

        They leave out free motion. `amplitudes` (lanes, n, slots, 2, 3) are for waves that start with the hold [A·m²].
        """
        moved, gained = np.zeros((2, len(states), self._unknowns.size, self._size))
        waves = amplitudes.reshape(*states.shape, -1, 3)
        _slopes(states, drawn, waves, tuple(self._rig), tuple(self._hold), self._scratch(), moved, gained)
        return moved, gained
