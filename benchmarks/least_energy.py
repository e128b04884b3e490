"""The least battery on which an offline optimiser flies Thrift: `python -m benchmarks.least_energy [EPISODES]`.

It knows the start and the hidden draws, has no noise, and may use the whole tolerance. For given poses the least
energy of the hungriest body is a semidefinite program in the products of the amplitudes. The poses are those of the
last solution, with their effect linearised, and may move less in each round. So the result is a local optimum.
"""

import sys
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from baselines.coil_model.protocol import coil_model
from baselines.control.actuators import Actuators
from baselines.control.estimators.slopes import pose_slopes
from baselines.control.planning.bodies import Bodies
from baselines.control.planning.path import Path, weights_at
from magswarm_env import MagSwarmEnv, Model, Task, get_task
from magswarm_env.view import View

_SCORED_FROM = 0.75
_STRIDES = 0.02 * 0.6 ** np.arange(13)  # how far a pose may move in each round [m]
_UNIT = 1e-5  # of an acceleration in the program [m/s²]


class Least(NamedTuple):
    """The hungriest body's `joules`; and the largest `miss` in the scored window, in tolerances, when the products are
    flown again at the poses that they lead to."""

    joules: float
    miss: float


def _knots(task: Task) -> np.ndarray:
    """Short at the start and on both sides of the deadline."""
    before = _SCORED_FROM * (1 - np.cos(np.linspace(0, np.pi, 19))) / 2
    return task.horizon * np.append(before, _SCORED_FROM + (1 - _SCORED_FROM) * np.array([0.05, 0.2, 0.6, 1.0]))


def least_energy(task: Task, seed: int) -> Least:
    """For a task in free space with wheels on every body, which take all torques."""
    actuators = Actuators(Model(task), coil_model(task.field))
    coordinates, rig, bodies = actuators.coordinates, actuators.model.dynamics.coils, Bodies(actuators)
    env = MagSwarmEnv(task)
    env.reset(seed=seed)
    start = coordinates.errors(View(env).states, coordinates.targets(np.zeros(1))).value[0, bodies.planned]
    knots = _knots(task)
    lengths, p, n = np.diff(knots), len(start), len(task.bodies)
    middles, scored = knots[:-1] + lengths / 2, knots[knots >= _SCORED_FROM * task.horizon]
    drawn = np.tile(View(env).hidden, (len(lengths), 1))
    slope = coordinates.gather(drawn["slope"][:1])[0, :p]
    to_edges = actuators.to_edges(np.eye(coordinates.size)[:p])[:, : 3 * len(task.edges)] / task.position_tolerance
    parting = (bodies.moved[:, rig.pairs["j"]] - bodies.moved[:, rig.pairs["k"]]).swapaxes(0, 1)
    by_bodies = np.eye(n).repeat(3, axis=1) * actuators.watts.ravel()

    value = start * (1 - middles / scored[0]).clip(0)[:, None]
    products = np.zeros((len(lengths), len(rig.pairs), 9))
    for stride in (np.inf, *_STRIDES):
        states = bodies.states(value)
        forms = actuators.forms(states, drawn).matrices[..., :p].reshape(len(lengths), -1, p) / _UNIT
        slopes = pose_slopes(rig, states, drawn, products)[:, :p, :p] / _UNIT
        apart = states["position"][:, rig.pairs["j"]] - states["position"][:, rig.pairs["k"]]
        distance = np.linalg.norm(apart, axis=2)

        acceleration, most = cp.Variable((len(lengths), p)), cp.Variable()
        lifted = [cp.Variable((3 * n, 3 * n), PSD=True) for _ in lengths]
        blocks = [[each[3 * k : 3 * k + 3, 3 * j : 3 * j + 3] for j, k in rig.pairs[["j", "k"]]] for each in lifted]
        flat = [cp.hstack([cp.vec(block, order="C") for block in each]) for each in blocks]
        moved = start[None] + _UNIT * weights_at(knots, middles).value @ acceleration - value
        errors = (start[None] + _UNIT * weights_at(knots, scored).value @ acceleration) @ to_edges
        squares = [each[np.diag_indices(3 * n)] for each in lifted]
        spent = by_bodies @ sum(length * each for length, each in zip(lengths, squares, strict=True))
        limits = [spent <= most, *(each <= 1 for each in squares)]
        limits += [cp.norm(errors[:, 3 * e : 3 * e + 3], axis=1) <= 0.99 for e in range(len(task.edges))]
        limits += [cp.abs(moved) <= min(stride, 1.0)]
        for at in range(len(lengths)):
            limits.append(acceleration[at] == flat[at] @ forms[at] + slopes[at] @ moved[at] + slope / _UNIT)
            outward = np.matvec(parting, apart[at] / distance[at, :, None])
            limits.append(distance[at] + outward @ moved[at] >= rig.pairs["contact"])
        cp.Problem(cp.Minimize(most), limits).solve(solver=cp.CLARABEL)
        value = value + moved.value
        products = np.array([each.value for each in flat]).reshape(products.shape)

    forms = actuators.forms(bodies.states(value), drawn).matrices[..., :p]
    flown = Path(knots, start, 0 * start, np.einsum("spc,spcm->sm", products, forms) + slope)
    misses = np.linalg.norm((flown.at(scored)[0] @ to_edges).reshape(len(scored), -1, 3), axis=2)
    return Least(float(spent.value.max()), float(misses.max()))


if __name__ == "__main__":
    found = []
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 20):
        found.append(least := least_energy(get_task("Thrift4"), seed))
        print(f"seed {seed}: {least.joules:.3f} J, within {least.miss:.3f} tolerances", flush=True)
    least, median, most = np.quantile([each.joules for each in found], [0, 0.5, 1])
    print(f"a median of {median:.2f} J, from {least:.2f} to {most:.2f}")
