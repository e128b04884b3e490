"""The gains that contract fastest within a power budget: the paper's convex program, with its power corrected."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from baselines.allocation.inverse import invert
from baselines.allocation.lifted import SOLVED, AllocationError, orthonormal, solve
from baselines.coil_model.protocol import CoilModel, coil_model
from baselines.control.allocators.choice import choose_drive
from baselines.control.allocators.graph import Graph
from baselines.control.allocators.pose import Pose
from baselines.control.laws.tracking import TrackingLaw, for_each_coordinate, tuned_law
from baselines.control.tuning import MOST_DESIGNED
from magswarm_env import Estimate, Task, get_task
from magswarm_env.base.checks import Array, InputError, positive_number

if TYPE_CHECKING:
    import cvxpy as cp

DESIGN_REACH = 5  # the design states' errors, in tolerances
_WHEEL_REACH = 0.05  # and their wheels' momentum, as a fraction of the limit
_MOST_CORNERS = 16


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


def _design_poses(task: Task, graph: Graph) -> Iterator[Pose]:
    """At rest, as batches of one: the target, and two opposite corners of the starts."""
    bodies = task.bodies
    first, second = task.ends
    none = np.zeros((1, len(task.bodies), 3))
    starts = np.array([b.mean_start for b in bodies])
    spread = task.slides * [[b.start_spread] for b in bodies]
    target = task.target[second] - task.target[first]
    middle = starts[second] - starts[first]
    outward = np.sign(target) * (spread[second] + spread[first])
    turn = np.array([b.start_turn for b in bodies])
    turn_spread = task.turns * [[b.attitude_spread] for b in bodies]
    for r, turned in ((target, none[0]), *((middle + s * outward, turn + s * turn_spread) for s in (-1, 1))):
        estimate = Estimate(r[None] - target, r[None] * 0, turned[None], none, none, r[None], none)
        yield graph.pose(estimate)


def _corners(size: int) -> Array:
    """(corners, size) signs: all of them, or if they are too many a fixed draw and its opposites."""
    if 2**size <= _MOST_CORNERS:
        return np.array(list(itertools.product((-1, 1), repeat=size)))
    drawn = np.random.default_rng(0).choice((-1, 1), (_MOST_CORNERS // 2, size))
    return np.vstack([drawn, -drawn])


def _mass_matrix(graph: Graph, units: Array, free: Array, pose: Pose) -> Array:
    """Sᵀ M S, where S takes the free coordinates' rates to all of them, the last wheels' included."""
    force, torque, wheels = graph.loads(units, pose)
    own = np.concatenate([force, torque, units[:, -wheels.shape[1] :]], axis=1)[:, free]
    last = wheels[:, graph.wheeled[-1:]].reshape(len(units), -1)
    return own + last @ last.T


def _coordinate_names(task: Task, free: Array) -> tuple[str, ...]:
    labels = [f"position_error[{e.first}-{e.second}]" for e in task.edges]
    labels += [f"{kind}[{i}]" for kind in ("attitude_error", "wheel_momentum") for i in range(len(task.bodies))]
    return tuple(f"{labels[i]}.{'xyz'[axis]}" for i, axis in np.argwhere(free))


def design_gains(
    task: Task | str, power: float | None = None, model: str | CoilModel = "learned", *, rate: float | None = None
) -> Gains:
    """Maximise α such that every design state's command can be given within `power` [W].

    The design states are at the target and at both ends of the starts. At each, every coordinate is five tolerances
    out either way, with the task's steepest slope against it: in every combination of signs, or 16 drawn ones. The
    default budget is half of the coils' full power. `model` is "learned", "exact", "dipole" or a `CoilModel`.
    `rate` replaces the tracking law's own, which limits α; it is a fraction of the estimator's bandwidth.

    Where edges share a carrier, the power is the joint optimum's, which too few carriers may not reach.

    Raises:
        ValueError: The budget cannot even hold the slope, or the coils cannot control the task.
    """
    import cvxpy as cp

    task = get_task(task)
    power = task.full_power / 2 if power is None else positive_number("power", power)
    if task.is_lattice:
        raise InputError(f"{task.name} is controlled by neighbours alone, and has no gain matrix to design")
    graph = Graph(task, coil_model(model))
    choose_drive(task, graph, invert)  # refuses coils that cannot control the task
    law = TrackingLaw(task) if rate is None else tuned_law(task, rate=positive_number("rate", rate))
    free = law.free
    if (size := int(free.sum())) > MOST_DESIGNED:
        raise InputError(f"gains are designed for up to {MOST_DESIGNED} free coordinates; {task.name} has {size}")

    def by_kind(position: ArrayLike, attitude: ArrayLike, wheel: ArrayLike) -> Array:
        return for_each_coordinate(task, position, attitude, wheel)[free]

    limits = law.contraction[free]
    convergence = law.convergence[free]
    composite = DESIGN_REACH * convergence * by_kind(task.position_tolerance, task.attitude_tolerance, 0.0)
    composite += by_kind(0.0, 0.0, _WHEEL_REACH * task.wheel_limits[:, 1:])
    steepest = task.slides * (task.scenario.slope + np.abs([body.slope for body in task.bodies]))
    slope = by_kind(steepest[task.ends].sum(axis=0), 0.0, 0.0)
    unit = min(power, task.full_power)
    units = np.eye(free.size)[free.ravel()].reshape(size, *free.shape)  # a unit acceleration of each coordinate
    poses = list(_design_poses(task, graph))
    # In the variable M^-½ K M^-½ every entry is a rate, so the program is well scaled.
    mass = _mass_matrix(graph, units, free, poses[0])
    values, vectors = np.linalg.eigh(mass)
    kept = values > 1e-12 * values[-1]
    root, inverse_root = ((vectors[:, kept] * values[kept] ** p) @ vectors[:, kept].T for p in (0.5, -0.5))
    scaled = cp.Variable((size, size), symmetric=True)
    contraction = cp.Variable()
    needed = cp.Variable()
    blocks = []
    constraints = [scaled >> contraction * np.eye(size), scaled << np.diag(limits), contraction >= 0]
    for pose in poses:
        problems = [orthonormal(forms, commands, strict=False) for forms, commands in graph.lifted(units, pose)]
        for signs in _corners(size):
            acceleration = inverse_root @ scaled @ root @ (signs * composite) + signs * slope
            watts = 0
            for forms, commands in problems:
                lifted = cp.Variable(forms.shape[1:], PSD=True)  # in `unit`s of power, so of order one
                blocks.append(lifted)
                constraints.append(
                    forms.reshape(len(forms), -1) @ cp.vec(lifted, order="C") == commands.T / unit @ acceleration
                )
                watts += cp.trace(lifted)
            constraints.append(watts <= needed)

    def least_needed(*more: "cp.Constraint") -> float:
        if (status := solve(cp.Problem(cp.Minimize(needed), [*constraints, *more]))) not in SOLVED:
            raise AllocationError(f"the gain program ended with status {status!r}")
        return float(needed.value) * unit

    # The trace breaks ties: where the budget does not bind, a coordinate takes all that its sensor allows.
    status = solve(
        cp.Problem(cp.Maximize(contraction + 1e-3 * cp.trace(scaled)), [*constraints, needed <= min(power / unit, 1e3)])
    )
    if status not in SOLVED or contraction.value < 1e-4 * limits.min():
        if (least := least_needed()) < 0.99 * power:
            raise AllocationError(f"the gain program ended with status {status!r}")
        raise InputError(f"{power:g} W is too little for {task.name}: holding its slope alone takes {least:.3g} W")
    found = scaled.value
    used = least_needed(scaled == found)
    # The solver's word is not taken: α is the matrix's own least eigenvalue, and the other inequalities are checked.
    margins = [np.linalg.eigvalsh(m)[0] for m in (np.diag(limits) - found, *(block.value for block in blocks))]
    if min(*margins, 1 - used / power) < -1e-5:
        raise AllocationError(f"the solver's gains miss an inequality by {-min(*margins, 1 - used / power):.2g}")
    return Gains(
        coordinates=_coordinate_names(task, free),
        matrix=root @ found @ root,
        mass=mass,
        contraction_rate=float(np.linalg.eigvalsh(found)[0]),
        rate_limit=float(limits.min()),
        power=power,
        design_power=used,
    )
