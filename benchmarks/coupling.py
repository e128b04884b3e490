"""The exact coupling against cfsem and magpylib, and the learned one against it, on one core."""

from collections.abc import Iterator
from functools import partial

import cfsem
import magpylib
import numpy as np
from scipy.spatial.transform import Rotation

from baselines.coil_model import learned_coupling
from benchmarks.harness import Job, Row, compare, one_core
from magswarm_env.physics import Coil, coupling
from magswarm_env.tasks.ground import COILS

RADIUS, DISTANCE, PAIRS = 0.075, 0.2, 20_000


def magpylib_coupling(r: np.ndarray, rot_j: np.ndarray, rot_k: np.ndarray, radii: tuple, segments: int) -> np.ndarray:
    """G (6, 9) for thin three-axis coils of `radii` (j, k), by magpylib's `getFT`."""

    def loops(centre: np.ndarray, rotation: np.ndarray, radius: float) -> list:
        frames = [Rotation.from_matrix(np.roll(rotation, -1 - axis, axis=1)) for axis in range(3)]
        current = 1 / (np.pi * radius**2)
        return [
            magpylib.current.Circle(position=centre, orientation=f, diameter=2 * radius, current=current)
            for f in frames
        ]

    sources, targets = loops(np.zeros(3), rot_k, radii[1]), loops(r, rot_j, radii[0])
    force, torque = magpylib.getFT(sources, targets, meshing=segments, pivot=r)
    return np.concatenate([force, torque], axis=-1).reshape(9, 6).T * 4 * np.pi / magpylib.mu_0


def learned_rows(r: np.ndarray, rot_j: np.ndarray, rot_k: np.ndarray) -> Iterator[Row]:
    """On the ground tasks' coils. The exact kernel cuts a rod into filaments, and a network's cost stays the same."""
    for name, coil in COILS.items():
        learned = Job(partial(learned_coupling, r, rot_j, rot_k, coil), len(r))
        exact = Job(partial(coupling, r, rot_j, rot_k, coil), len(r))
        yield compare(f"learned coupling at 0.2 m, coil={name}", learned, "exact", exact)


def run() -> Iterator[Row]:
    rot_j, rot_k, frame = (Rotation.random(PAIRS, rng=seed).as_matrix() for seed in range(3))
    r, coil = DISTANCE * frame[:, 0], Coil(radius=RADIUS)
    ours = Job(lambda: coupling(r, rot_j, rot_k, coil), PAIRS)

    # cfsem only finds the field of k's three loops at 32 nodes on each of j's, in k's frame, in bulk.
    angle = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    ring = RADIUS * np.stack([np.zeros(32), np.cos(angle), np.sin(angle)])
    nodes = r[:, :, None] + rot_j @ np.hstack([np.roll(ring, axis, axis=0) for axis in range(3)])
    points = tuple(np.ascontiguousarray((rot_k.mT @ nodes).transpose(1, 0, 2).reshape(3, -1)))

    def field() -> None:
        for normal in np.eye(3)[..., None]:
            cfsem.flux_density_circular_filament_cartesian(
                np.ones(1), np.full(1, RADIUS), tuple(np.zeros((3, 1))), tuple(normal), points, par=False
            )

    def theirs(segments: int) -> np.ndarray:
        return magpylib_coupling(r[0], rot_j[0], rot_k[0], (RADIUS, RADIUS), segments)

    # magpylib gets the coarsest mesh that meets the 1e-6 which we promise.
    g, segments = coupling(r[0], rot_j[0], rot_k[0], coil), 16
    while np.linalg.norm(theirs(segments) - g) > 1e-6 * np.linalg.norm(g):
        segments = segments * 5 // 4
    with one_core():
        yield compare("exact coupling at 0.2 m, a pair", ours, "cfsem", Job(field, PAIRS), 3)
        yield compare("the same, at equal error", ours, "magpylib", Job(lambda: theirs(segments), 1), 500)
        yield from learned_rows(r, rot_j, rot_k)
