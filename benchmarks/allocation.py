"""Allocation of random whole wrenches: what the network and the refinement each buy, and how fast."""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from baselines.allocation import allocate, far_field_map
from baselines.allocation.barrier import barrier_pairs, solve_pairs
from baselines.allocation.group import Group
from baselines.allocation.inverse import invert
from baselines.allocation.joint import GroupNoda, relative_miss
from baselines.allocation.lifted import dual_bound, orthonormal, pair_forms, relax
from baselines.allocation.noda import shipped_noda
from baselines.allocation.pair import coil_costs, pose_pairs
from baselines.coil_model import learned_coupling
from baselines.coil_model.protocol import coil_model
from benchmarks.harness import Job, Row, compare, one_core
from magswarm_env.physics import Coil, coupling, mean_wrench

COIL = Coil(radius=0.075)


def random_problems(count: int, seed: int, nearest: float = 2.25, farthest: float = 12) -> tuple[np.ndarray, ...]:
    """Positions, rotations and wrenches for `allocate`: even in log distance, and in log torque."""
    rng = np.random.default_rng(seed)
    frames = Rotation.random(3 * count, rng=rng).as_matrix().reshape(count, 3, 3, 3)
    distance = 0.075 * np.exp(rng.uniform(np.log(nearest), np.log(farthest), (count, 1)))
    lever = np.where(np.arange(6) < 3, 1, distance * np.exp(rng.uniform(np.log(0.03), 0, (count, 1))))
    wrench = rng.normal(size=(count, 6)) * lever * 1e-7 / distance**4
    return np.stack([distance * frames[:, 0, 0], np.zeros((count, 3))], axis=1), frames[:, 1:], wrench[:, None]


def random_groups(count: int, n: int, seed: int) -> tuple[np.ndarray, ...]:
    """As `random_problems`, for n bodies. Each is within 0.45 m of an earlier one, and 0.2 m or more from all."""
    rng = np.random.default_rng(seed)
    positions = np.zeros((count, n, 3))
    for group in positions:
        placed = 1
        while placed < n:
            direction = rng.normal(size=3)
            group[placed] = group[rng.integers(placed)] + direction / np.linalg.norm(direction) * rng.uniform(0.2, 0.45)
            placed += np.linalg.norm(group[:placed] - group[placed], axis=1).min() >= 0.2
    rotations = Rotation.random(count * n, rng=rng).as_matrix().reshape(count, n, 3, 3)
    return positions, rotations, rng.normal(size=(count, n - 1, 6)) * np.repeat([2e-6, 2e-7], 3)


def spread(work: str, values: np.ndarray, median: float | None = None, tail: float | None = None) -> Iterator[Row]:
    yield Row(f"{work}, median", 100 * np.median(values), "%", most=median)
    yield Row("   99th percentile", 100 * np.percentile(values, 99), "%", most=tail)


def group_rows(n: int, count: int = 200) -> Iterator[Row]:
    """`noda-group` for n bodies, with its network and without, against the solver's dual bound."""
    positions, rotations, wrench = random_groups(count, n, n)
    group = Group(positions, rotations, wrench, np.ones((n - 1, 6), bool), (COIL,) * n, coil_model("learned"))
    problems = [orthonormal(*group.lifted(case, group.forms(case))) for case in range(count)]
    ready = [(forms, u / np.linalg.norm(u)) for forms, u in problems]
    floors = np.array([dual_bound(*asked, relax(*unit)[1]) for asked, unit in zip(problems, ready, strict=True)])
    links = group.links(np.s_[:])
    command = np.pad(wrench, ((0, 0), (0, 1), (0, 0)))
    commanded = np.pad(group.commanded, ((0, 1), (0, 0)))
    worst = 0.0
    for carriers, descents in ((n - 1, GroupNoda.descents), (n - 1, 0), (1, GroupNoda.descents)):
        for name, pair in (("network", shipped_noda()), ("no network", None)):
            found = GroupNoda(pair, descents)(links, command, commanded, carriers)
            excess = np.sum(found.amplitudes**2 * COIL.power_weight, axis=(1, 2, 3, 4)) / floors - 1
            work = f"{n} bodies, {carriers} carrier(s), {descents} descents, {name}: power over the bound"
            yield from spread(work, excess, 5 if pair and descents and carriers > 1 else None)
            worst = max(worst, relative_miss(found.wrench, command, commanded, links.levers).max())
    yield Row("   worst wrench error", worst, "", most=1e-6)

    solver = Job(lambda: [relax(*each) for each in ready[:5]], 5)
    for carriers in (n - 1, 1):
        call = functools.partial(allocate, positions, rotations, wrench, COIL, "noda-group", "learned", carriers)
        with one_core():
            yield compare(f"   in a batch on one core, {carriers} carrier(s)", Job(call, count), "cvxpy", solver, 30, 5)


def run() -> Iterator[Row]:
    yield from pair_rows()
    for n in (3, 4, 6, 8):
        yield from group_rows(n)


def pair_rows() -> Iterator[Row]:
    positions, rotations, wrench = random_problems(20_000, 0)
    pose = positions[:, 0], rotations[:, 0], rotations[:, 1], COIL
    exact = coupling(*pose)
    for name, g, limits in (("learned", learned_coupling(*pose), (0.1, 1)), ("dipole", coupling(*pose, "dipole"), ())):
        yield from spread(f"{name} G: error", np.linalg.matrix_norm(g - exact) / np.linalg.matrix_norm(exact), *limits)

    pairs = pose_pairs(coil_model("learned"), positions[:, 0], rotations, (COIL, COIL), np.arange(9) < 6)
    few = pairs.take(slice(2000))
    command = wrench[:2000, 0]
    noda = shipped_noda()
    weights = coil_costs((COIL,)).weights
    optimum = np.sum(solve_pairs(few, command) ** 2 * weights, axis=(1, 2, 3))
    for name, allocator, limits in (
        ("noda", noda, (1, 5)),
        ("network alone", dataclasses.replace(noda, descents=0, corrections=0), ()),
        ("refinement alone", dataclasses.replace(noda, network=None), ()),
        ("inversion", invert, ()),
    ):
        found = allocator(few, command)
        yield from spread(
            f"{name}: power over the optimum", np.sum(found**2 * weights, axis=(1, 2, 3)) / optimum - 1, *limits
        )
        miss = np.linalg.norm(few.wrench(found) - command, axis=1) / np.linalg.norm(command, axis=1)
        if allocator is noda:
            yield Row("   worst wrench error", miss.max(), "", most=1e-6)
        elif name == "network alone":
            yield from spread("   wrench error", miss)

    for distance in (0.45, 0.3, 0.2):
        where, turned, wanted = random_problems(200, 1, distance / 0.075, distance / 0.075)
        near = where[:, 0], turned[:, 0], turned[:, 1], COIL
        far = allocate(where, turned, wanted, COIL, model="dipole")
        true = mean_wrench(coupling(*near), far.amplitudes[:, 0], far.amplitudes[:, 1])[:, :3]
        mapped = np.matvec(far_field_map(*near).matrix, far.wrench[:, 0])[:, :3]
        yield from spread(
            f"G Q⁺ at {distance} m: force error", np.linalg.norm(mapped - true, axis=1) / np.linalg.norm(true, axis=1)
        )

    # The peer is the parametrised solve alone, on rows that are ready. Ours is the whole public call.
    ready = [orthonormal(*each) for each in zip(pair_forms(few)[:100], command / few.levers, strict=False)]
    solver = Job(lambda: [relax(forms, u / np.linalg.norm(u)) for forms, u in ready], len(ready))
    batch = Job(lambda: allocate(positions, rotations, wrench, COIL, "noda", "learned"), len(wrench))
    singly = Job(
        lambda: [allocate(positions[i], rotations[i], wrench[i], COIL, "noda", "learned") for i in range(1000)], 1000
    )
    yield compare("noda in a batch, a pair", batch, "cvxpy", solver, 200)
    with one_core():
        yield compare("the same on one core", batch, "cvxpy", solver)
    yield compare("noda, one call", singly, "cvxpy", solver, 20)
    yield Row("exact pair solver: left to Clarabel", 100 * np.mean(~barrier_pairs(few, command)[1]), "%")
    yield compare(
        "   a pair, those included", Job(lambda: solve_pairs(few, command), len(command)), "cvxpy", solver, 10
    )
