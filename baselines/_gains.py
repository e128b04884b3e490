"""The gains that contract fastest within a power budget: the paper's convex program, with its power rows corrected."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines._graph import Graph
from baselines._law import TrackingLaw
from baselines._models import coil_model
from baselines.allocation._lifted import AllocationError, orthonormal, pair_forms, solve
from baselines.coil_model import LearnedCoupling
from magswarm_env import ObservationLayout, Task, get_task
from magswarm_env._checks import Array, InputError, positive_number

_REACH = 5  # the design states' errors, in tolerances
_MOST_COORDINATES = 6


@dataclass(frozen=True, eq=False)
class Gains:
    """The law asks for the force `−K s − M Λ ė − d̂` on the task's free coordinates.

    Attributes:
        coordinates: Their names, as in the observation.
        matrix: K [N·s/m, N·m·s/rad].
        mass: M [kg, kg·m²].
        contraction_rate: α, with `K ⪰ α M` [1/s].
        rate_limit: The most that the hold and the sensors allow α to be [1/s].
        power: The budget [W].
        design_power: What the costliest design state needs with these gains [W].
    """

    coordinates: tuple[str, ...]
    matrix: Array
    mass: Array
    contraction_rate: float
    rate_limit: float
    power: float
    design_power: float


def _design_poses(task: Task) -> Iterator[tuple[Array, Array]]:
    """Position and attitude errors, as batches of one: the target, and two opposite corners of the starts."""
    bodies, (first, second) = task.bodies, task.ends
    yield np.zeros((1, len(task.edges), 3)), np.zeros((1, len(bodies), 3))
    middle = np.array([body.mean_start for body in bodies]) - task.target
    spread = task.slides * [[body.start_spread] for body in bodies]
    outward = np.sign(task.target[second] - task.target[first]) * (spread[second] + spread[first])
    for sign in (-1, 1):
        turned = sign * task.turns * [[body.attitude_spread] for body in bodies]
        yield (middle[second] - middle[first] + sign * outward)[None], turned[None]


def design_gains(task: Task | str, power: float | None = None, model: str | LearnedCoupling = "learned") -> Gains:
    """Maximise α such that every design state's command can be given within `power` [W].

    The design states are at the target and at both ends of the starts. At each, every coordinate is five tolerances
    out either way, with the task's steepest slope against it. The default budget is half of the coils' full power.

    Raises:
        ValueError: The budget cannot even hold the slope.
    """
    import cvxpy as cp

    task = get_task(task)
    power = task.full_power / 2 if power is None else positive_number("power", power)
    graph, law = Graph(task, coil_model(model)), TrackingLaw(task)
    free, edges = law.free, len(task.edges)
    if (size := int(free.sum())) > _MOST_COORDINATES:
        raise InputError(
            f"gains are designed for up to {_MOST_COORDINATES} free coordinates, and {task.name} has {size}"
        )

    def by_kind(position: Any, attitude: Any) -> Array:
        return np.vstack([np.broadcast_to(position, (edges, 3)), np.full((len(task.bodies), 3), attitude)])[free]

    limits = by_kind(law.rates.contraction, law.rates.attitude_contraction)
    composite = _REACH * by_kind(
        law.rates.convergence * task.position_tolerance, law.rates.attitude_convergence * task.attitude_tolerance
    )
    slope = by_kind(task.scenario.slope * task.slides[task.ends].sum(axis=0), 0.0)
    # In the variable M^-½ K M^-½ every entry is a rate, so the program is well scaled.
    mass = graph.mass_matrix(free)
    values, vectors = np.linalg.eigh(mass)
    kept = values > 1e-12 * values[-1]
    root, inverse_root = ((vectors[:, kept] * values[kept] ** p) @ vectors[:, kept].T for p in (0.5, -0.5))
    scaled, rate, needed = cp.Variable((size, size), symmetric=True), cp.Variable(), cp.Variable()
    units = np.zeros((size, *free.shape))
    units[:, free] = np.eye(size)
    blocks, constraints = [], [scaled >> rate * np.eye(size), scaled << np.diag(limits), rate >= 0]
    for position_error, attitude_error in _design_poses(task):
        rotation = graph.rotations(attitude_error)
        wrenches = graph.wrenches(units, np.repeat(rotation, size, axis=0))  # of a unit acceleration of each coordinate
        pairs = [
            (e, rows, p.take([i]))
            for (ids, rows, p) in graph.pairs(position_error, rotation)
            for i, e in enumerate(ids)
        ]
        for signs in itertools.product((-1, 1), repeat=size):
            acceleration = inverse_root @ scaled @ root @ (signs * composite) + signs * slope
            watts = 0
            for e, rows, pair in pairs:
                forms, commands = orthonormal(pair_forms(pair)[0], wrenches[:, e, rows] / pair.levers, strict=False)
                blocks.append(lifted := cp.Variable((6, 6), PSD=True))  # in units of the budget
                constraints.append(
                    forms.reshape(len(forms), -1) @ cp.vec(lifted, order="C") == commands.T / power @ acceleration
                )
                watts += cp.trace(lifted)
            constraints.append(watts <= needed)

    def least_needed(*more: Any) -> float:
        if (status := solve(cp.Problem(cp.Minimize(needed), [*constraints, *more]))) != "optimal":
            raise AllocationError(f"the gain program ended with status {status!r}")
        return float(needed.value)

    # The trace breaks ties: where the budget does not bind, a coordinate takes all that its sensor allows.
    status = solve(cp.Problem(cp.Maximize(rate + 1e-3 * cp.trace(scaled)), [*constraints, needed <= 1]))
    if status != "optimal" or rate.value < 1e-4 * limits.min():
        raise InputError(
            f"{power:g} W is too little for {task.name}: holding its slope alone takes {least_needed() * power:.3g} W"
        )
    found = scaled.value
    used = least_needed(scaled == found)
    # The solver's word is not taken: α is the matrix's own least eigenvalue, and the other inequalities are checked.
    margins = [np.linalg.eigvalsh(m)[0] for m in (np.diag(limits) - found, *(block.value for block in blocks))]
    if min(*margins, 1 - used) < -1e-5:
        raise AllocationError(f"the solver's gains miss an inequality by {-min(*margins, 1 - used):.2g}")
    names = tuple(name for name in ObservationLayout(task).names if "_error" in name)
    return Gains(
        names, root @ found @ root, mass, float(np.linalg.eigvalsh(found)[0]), float(limits.min()), power, used * power
    )
