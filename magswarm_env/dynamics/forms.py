"""How the coils accelerate the bodies' coordinates, as bilinear forms in each pair's amplitudes."""

import math
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.dynamics.coordinates import Coordinates
from magswarm_env.kernels import vectors as vec
from magswarm_env.kernels.formula import aligned
from magswarm_env.kernels.jit import Fields, kernel, routine
from magswarm_env.kernels.vectors import Vector
from magswarm_env.loop.plant import body_records, pair_records
from magswarm_env.physics.coil import MU0_OVER_4PI, windings
from magswarm_env.physics.coupling_matrix import pair_coupling
from magswarm_env.physics.regime import COUPLING_TOLERANCE
from magswarm_env.tasks import Task


class CoilRig(NamedTuple):
    """A task's coils and bodies as these kernels read them."""

    pairs: Array  # `PAIR`, of bodies of which one can move
    bodies: Array  # (n,) `BODY`
    coils: Array  # (n, 3) `WINDING`
    peaks: Array  # (n, 3) [A·m²]; of a steady drive, those of waves with the same mean square
    slots: Array  # (n, 6) the index of each body's three positions and three attitudes among the coordinates, or −1
    of_bodies: Array  # (n, 3, m) how the coordinates change when a body moves along an axis
    exact_within: float  # [m]
    cutoff: float  # [m]


class Scratch(NamedTuple):
    """Room for the kernels' work on one lane."""

    rotation: Array  # (n + 1, 3, 3); the last is for a body that is turned a little
    mobility: Array  # (n, 6, m) the coordinates' accelerations under a unit force or torque on each body
    coupling: Array  # (9, 8) Gᵀ of one pair
    lifted: Array  # (9,) the products of its two bodies' dipoles


def coil_rig(task: Task, coordinates: Coordinates) -> CoilRig:
    """For `Coordinates.of_bodies`."""
    n = len(task.bodies)
    moves = np.array([bool(body.slides or body.turns) for body in task.bodies])
    j, k = np.nonzero(np.tril(moves[:, None] | moves, -1))
    slots = np.full((n, 6), -1)
    slots[coordinates.item, coordinates.axis + 3 * ~coordinates.is_position] = np.arange(coordinates.size)
    near, cutoff = task.ranges or (math.inf, math.inf)
    return CoilRig(
        pairs=pair_records(j, k, np.array([body.hull for body in task.bodies])),
        bodies=body_records(task),
        coils=np.stack([windings(body.coil) for body in task.bodies]),
        peaks=np.array([body.coil.peak_dipole for body in task.bodies]) * math.sqrt(2 * task.mean_square),
        slots=slots,
        of_bodies=coordinates.gather(np.eye(3 * n).reshape(-1, n, 3)).reshape(n, 3, -1),
        exact_within=near if task.field == "exact" else 0.0,
        cutoff=cutoff,
    )


def scratch_for(rig: CoilRig) -> Fields:
    """A new `Scratch`."""
    n, _, m = rig.of_bodies.shape
    return tuple(Scratch(np.zeros((n + 1, 3, 3)), np.zeros((n, 6, m)), aligned(np.zeros((9, 8))), np.zeros(9)))


@routine
def pose_bodies(states: Array, drawn: Array, rig: CoilRig, rotation: Array, mobility: Array) -> None:
    """Write those two fields of a `Scratch`."""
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
def separation_of(states: Array, pair: np.record) -> Vector:
    """An estimate may put two bodies nearer than the coil model holds. They are then taken to touch."""
    r = vec.sub(vec.vector(states[pair.j].position), vec.vector(states[pair.k].position))
    if not vec.norm(r) > 1e-9:
        return pair.contact, 0.0, 0.0
    return vec.scale(r, max(pair.contact / vec.norm(r), 1.0))


@routine
def couple(r: Vector, rot_j: Array, rot_k: Array, coil_j: Array, coil_k: Array, exact: bool, g: Array) -> None:
    """Write Gᵀ into `g`."""
    for c in range(9):
        for component in range(6):
            g[c, component] = 0.0
    pair_coupling(r, rot_j, rot_k, coil_j, coil_k, exact, COUPLING_TOLERANCE, g)


@routine
def push(mobility: Array, force: Vector, torque: Vector, out: Array) -> None:
    """Add to `out` (m,) what a wrench on one body does."""
    for c in range(len(out)):
        out[c] += vec.dot(force, vec.column(mobility, c))
        out[c] += torque[0] * mobility[3, c] + torque[1] * mobility[4, c] + torque[2] * mobility[5, c]


@routine
def contract(g: Array, lifted: Array, start: int, stop: int, step: int, factor: float) -> tuple[Vector, Vector]:
    """The force and torque on j of some of the nine columns, times `factor`."""
    force = torque = (0.0, 0.0, 0.0)
    for c in range(start, stop, step):
        weight = MU0_OVER_4PI * factor * lifted[c]
        force = vec.add_scaled(force, vec.row(g, c), weight)
        torque = vec.add_scaled(torque, (g[c, 3], g[c, 4], g[c, 5]), weight)
    return force, torque


@routine
def exchange(on_j: Array, on_k: Array, r: Vector, wrench: tuple[Vector, Vector], out: Array) -> None:
    """As `push`, for a wrench on j and its reaction on k."""
    force, torque = wrench
    push(on_j, force, torque, out)
    push(on_k, vec.scale(force, -1.0), vec.reacting_torque(r, force, torque), out)


@kernel
def _forms(states: Array, drawn: Array, given: Array, fields: Fields, room: Fields, matrices: Array) -> None:
    rig = CoilRig(*fields)
    rotation, mobility, g, lifted = room
    for lane in range(len(states)):
        pose_bodies(states[lane], drawn[lane], rig, rotation, mobility)
        for p in range(len(rig.pairs)):
            j, k = rig.pairs[p].j, rig.pairs[p].k
            r = separation_of(states[lane], rig.pairs[p])
            if vec.norm(r) >= rig.cutoff:
                continue
            if len(given):
                for c in range(9):
                    for component in range(6):
                        g[c, component] = given[lane, p, component, c]
            else:
                couple(r, rotation[j], rotation[k], rig.coils[j], rig.coils[k], vec.norm(r) < rig.exact_within, g)
            for c in range(9):
                w, v = c // 3, c % 3
                lifted[c] = rig.peaks[k, w] * drawn[lane, k].gain[w] * rig.peaks[j, v] * drawn[lane, j].gain[v]
                if lifted[c] > 0.0:
                    exchange(mobility[j], mobility[k], r, contract(g, lifted, c, c + 1, 1, 0.5), matrices[lane, p, c])


def coil_forms(rig: CoilRig, states: Array, drawn: Array, coupling: Array | None = None) -> Array:
    """(lanes, pairs, 9, m) for `states` (lanes, n) `STATE` and `drawn` (lanes, n) `DRAWN`.

    The mean accelerations are the sum, over pairs and waves, of `kron(u_k, u_j) @ forms`, for u in units of the peaks.
    `coupling` (lanes, pairs, 6, 9) takes the place of the task's own G.
    """
    forms = np.zeros((len(states), len(rig.pairs), 9, rig.of_bodies.shape[2]))
    _forms(states, drawn, np.zeros((0, 0, 6, 9)) if coupling is None else coupling, tuple(rig), scratch_for(rig), forms)
    return forms
