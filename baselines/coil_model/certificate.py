"""How wrong the learned model can be, from 2.25 to 12 radii.

The error is that of one column of G, with the trends removed, in units of `DIPOLE_COLUMN`. It is measured on a
grid that covers all poses. Between the nodes it can grow only as far as the slopes, or the curvatures, of the
truth and of the network allow; both are bounded rigorously, though rounding is not tracked.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import NonNegativeFloat

from baselines.coil_model.intervals import Jet
from baselines.coil_model.kernels import TRUTH_TOLERANCE, residuals
from baselines.coil_model.pose import (
    DIPOLE_COLUMN,
    FARTHEST,
    NEAREST,
    Shape,
    axes_at,
    features,
    random_poses,
    residual,
)
from baselines.network import Network
from magswarm_env.base.checks import Array, Frozen
from magswarm_env.base.statistics import sampled_bound
from magswarm_env.physics.coupling_matrix import MU0_OVER_4PI

LOW = np.array([(NEAREST / FARTHEST) ** 2, 0, 0, 0])
HIGH = np.array([1, np.pi / 2, np.pi / 2, np.pi])
_ORDERS = 1500  # of the multipole series. At the closest shape allowed, the next term is negligible


class Certificate(Frozen):
    """Errors of one column of G, with the 1/d⁴ and 1/d³ trends removed, over the dipole model's mean column.

    Attributes:
        bound: Holds at every pose: the worst grid node, plus curvature times the squared grid spacing.
        lipschitz_bound: The paper's form on the same grid: the worst node, plus slope times covering radius.
        sampled_bound: With 95% confidence, 95% of poses (even in distance and attitude) stay under it.
        worst_found: The largest error that a search found, so a floor under any true bound.
        nodes: In the grid.
    """

    bound: NonNegativeFloat
    lipschitz_bound: NonNegativeFloat
    sampled_bound: NonNegativeFloat
    worst_found: NonNegativeFloat
    nodes: int

    def __str__(self) -> str:
        figures = {
            "worst error found by search": self.worst_found,
            "bound by curvature and grid spacing": self.bound,
            "bound by Lipschitz constant and covering radius": self.lipschitz_bound,
            "sampled bound, for 95% of poses": self.sampled_bound,
        }
        lines = [f"Error of a column of G, over the dipole model's mean column ({self.nodes:,} nodes)"]
        for name, value in figures.items():
            lines.append(f"{name:<48}{value:>10.3g}{value / self.worst_found:>10.3g} × worst")
        return "\n".join(lines)

    def force_error(self, distance: float, lifted: Array) -> float:
        """The most that the mean force can be wrong [N] at `distance` [m], for `s_k s_jᵀ + c_k c_jᵀ` (3, 3)."""
        return float(0.5 * MU0_OVER_4PI * np.abs(lifted).sum() * self.bound * DIPOLE_COLUMN / distance**4)


def combined(certificates: Sequence[Certificate]) -> Certificate:
    """One that holds for every column of G, whichever of these certified networks gives it."""
    return Certificate(
        bound=max(each.bound for each in certificates),
        lipschitz_bound=max(each.lipschitz_bound for each in certificates),
        sampled_bound=max(each.sampled_bound for each in certificates),
        worst_found=max(each.worst_found for each in certificates),
        nodes=sum(each.nodes for each in certificates),
    )


def errors(poses: Array, shape: Shape, network: Network) -> Array:
    """(N,) at `poses` (N, 4)."""
    difference = np.subtract(*residuals(poses, shape, network))
    return np.sqrt(np.vecdot(difference, difference)) / DIPOLE_COLUMN


def _log_multipoles(radius: float, thickness: float, height: float) -> Array:
    """Logarithms of bounds on c_k, where a winding acts on a harmonic function as Σ c_k (axis·∇)^(2k+1)."""
    from scipy.special import gammaln

    k = np.arange(_ORDERS)
    outer = np.hypot(radius + thickness / 2, height / 2)
    # A filament at distance ρ and polar angle θ has c_k = 2 ρ^2k P'(cos θ) / (2k + 2)!, with P of degree 2k + 1.
    # Off the middle plane, Bernstein's inequality gives |P'| ≤ (2k + 1)/sin θ, and always |P'| ≤ P'(1).
    if height == 0:
        return 2 * k * np.log(outer / 2) - gammaln(k + 1) - gammaln(k + 2)
    cosecant = np.hypot(1, height / (2 * radius - thickness))
    by_filament = (2 * k + 1) * np.minimum(cosecant, k + 1)
    # Along a winding most of that cancels: ρ^2k P' is the derivative in z of the next degree's, over 2k + 3.
    by_ends = 2 * outer / height * (2 * k + 2) / (2 * k + 3) * np.minimum(cosecant, k + 1.5)
    return 2 * k * np.log(outer) + np.log(2 * np.minimum(by_filament, by_ends)) - gammaln(2 * k + 3)


def true_derivatives(shape: Shape, nearness: float) -> Array:
    """(slope|bend, 4) bounds on the true residual's derivatives at all poses up to `nearness`.

    The energy is a double series in `(a·∇)^l (b·∇)^m (1/r)`. An n-th derivative of 1/r along any unit vectors is
    at most n!/r^(n+1). A term is a power of `nearness`, and a trigonometric polynomial of degree l or m in each
    angle, so by Bernstein's inequality a derivative multiplies its bound by that degree.
    """
    from scipy.special import gammaln

    k, j = np.ogrid[:_ORDERS, :_ORDERS]
    s = k + j
    source = 2 * k + 1
    target = 2 * j + 1
    size = _log_multipoles(*shape.source)[k] + _log_multipoles(*shape.target)[j] + gammaln(2 * s + 3)
    term = np.exp(size + s * np.log(nearness / NEAREST**2)) * np.hypot(2 * s + 3, target) * (s > 0)
    slopes = s / nearness, source, target, target
    bends = s * (s - 1) / nearness**2, source**2, target**2, target**2
    return np.array([[np.sum(term * factor) for factor in factors] for factors in (slopes, bends)]) / DIPOLE_COLUMN


def _grid(axes: Iterable[Array]) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 4)


def learned_derivatives(network: Network, low: Array, high: Array, boxes: Array) -> Array:
    """(slope|bend, 4) bounds on the learned residual's derivatives in a box, cut into `boxes` (4,) smaller ones."""
    radii = (high - low) / boxes / 2
    middles = _grid(start + radius * np.arange(1, 2 * n, 2) for start, radius, n in zip(low, radii, boxes, strict=True))
    found = np.zeros((2, 4))
    for part in np.array_split(middles, -(-len(middles) // 256)):
        nearness, *angles = (Jet.variable(part, radii, axis) for axis in range(4))
        pose = nearness, *axes_at(*zip(*(angle.cos_sin() for angle in angles), strict=True))
        layer = Jet.stack(features(*pose))
        for i, (weight, bias) in enumerate(zip(network.weights, network.biases, strict=True)):
            layer = (layer.activated() if i else layer).linear(weight) + bias
        wrench = Jet.stack(residual(layer, *pose))  # type: ignore[arg-type]
        largest = [np.linalg.norm(d.largest(), axis=2).max(axis=1) for d in (wrench.slope, wrench.bend)]
        found = np.maximum(found, largest)
    return found / DIPOLE_COLUMN


def worst_error(shape: Shape, network: Network, rng: np.random.Generator) -> float:
    """Climb from the worst of 100,000 poses, half of them at the nearest distance."""
    poses = rng.uniform(LOW, HIGH, (100_000, 4))
    poses[::2, 0] = 1.0
    best = poses[np.argsort(errors(poses, shape, network))[-64:]]
    for reach in np.geomspace(0.2, 1e-4, 40):
        tries = np.clip(best[:, None] + reach * rng.normal(size=(64, 32, 4)), LOW, HIGH)
        tries[:, 0] = best
        best = tries[np.arange(64), errors(tries.reshape(-1, 4), shape, network).reshape(64, 32).argmax(axis=1)]
    return float(errors(best, shape, network).max())


class _Shell(NamedTuple):
    """The poses from `low` to `high`, and bounds on the error's `slope` and `bend` along each axis. All are (4,)."""

    low: Array
    high: Array
    slope: Array
    bend: Array


def _shell(shape: Shape, network: Network, near: float, nearer: float, boxes: int) -> _Shell:
    """All attitudes, between two values of the nearness."""
    low = np.array([near, *LOW[1:]])
    high = np.array([nearer, *HIGH[1:]])
    learned = learned_derivatives(network, low, high, np.array([1, boxes, boxes, 2 * boxes]))
    slope, bend = true_derivatives(shape, nearer) + learned
    return _Shell(low, high, slope, bend)


def certify(
    shape: Shape,
    network: Network,
    seed: int = 0,
    nodes: float = 6e7,
    progress: Callable[[float], object] = lambda fraction: None,
) -> Certificate:
    """Certify on a grid of at least `nodes` poses."""
    rng = np.random.default_rng([seed, 1])
    distances = rng.uniform(NEAREST, FARTHEST, 100_000)
    sampled = sampled_bound(errors(random_poses(rng, (NEAREST / distances) ** 2), shape, network))

    shells = []
    boxes = min(max(round(nodes**0.25 / 3), 2), 40)  # a quarter turn's pieces, in each of which the network is bounded
    for near, nearer in itertools.pairwise(np.linspace(LOW[0], HIGH[0], 2 * boxes + 1)):
        shells.append(_shell(shape, network, near, nearer, boxes))
        progress(0.25 / boxes)
    # Interpolation between nodes misses by at most Σ bend·spacing²/8. Make each term alike, in every shell.
    needs = np.array([(shell.high - shell.low) * np.sqrt(shell.bend) for shell in shells])
    intervals = np.ceil(needs * (nodes / needs.prod(axis=1).sum()) ** 0.25).astype(int)
    total_nodes = int(np.prod(intervals + 1, axis=1).sum())
    by_curvature = by_slope = 0.0
    for shell, count in zip(shells, intervals, strict=True):
        nearness, *angles = map(np.linspace, shell.low, shell.high, count + 1)
        worst = max(errors(_grid([each, *angles]), shape, network).max() for each in nearness) + 100 * TRUTH_TOLERANCE
        spacing = (shell.high - shell.low) / count
        by_curvature = np.maximum(by_curvature, worst + shell.bend @ spacing**2 / 8)
        by_slope = np.maximum(by_slope, worst + shell.slope @ spacing / 2)
        progress(0.5 * np.prod(count + 1) / total_nodes)
    return Certificate(
        bound=by_curvature,
        lipschitz_bound=by_slope,
        sampled_bound=sampled,
        worst_found=worst_error(shape, network, rng),
        nodes=total_nodes,
    )
