"""The level "wrench" for `magswarm_env.functional`. Importing this imports JAX.

It has the entries, the units and the `Graph` of the compiled level. NODA is a kernel, so here Newton's steps on the
exact coupling find the amplitudes. They give the same wrench, at about the least power.
"""

import jax
import jax.numpy as jnp
import numpy as np

from baselines.allocation.links import link_ends
from baselines.coil_model.protocol import coil_model
from baselines.control.allocators.graph import Graph
from baselines.control.allocators.pose import Pose
from baselines.control.laws.tracking import free_coordinates
from baselines.control.unloading import Unloader
from baselines.rl.actions import wrench_units
from magswarm_env import Estimate, Task
from magswarm_env.base.arrays import AnyArray, clip, detached, length, spread
from magswarm_env.differentiable.backends import backend_named
from magswarm_env.differentiable.coupling import Coupling
from magswarm_env.physics.coil import MU0_OVER_4PI

_SHEDDING = (0.5,) * 9 + (0.0,) * 3  # the share of the amplitudes that each step of the search tries to shed
_DAMPING = 1e-5
_FAINT = 1e-4  # of the coils' strength. They are never idle, since no slope would lead away from that
_ANCHOR = 0.05  # of the first guess, toward which the search sheds


def _given(forms: AnyArray, waves: AnyArray) -> AnyArray:
    return jnp.einsum("wa,rab,wb->r", waves, forms, waves)


def _newton(forms: AnyArray, wanted: AnyArray, waves: AnyArray, preferred: AnyArray) -> AnyArray:
    """The amplitudes nearest to those `preferred` that give the `wanted`, if the `forms` are linear about `waves`."""
    slopes = 2 * jnp.einsum("rab,wb->rwa", forms, waves).reshape(len(forms), -1)
    miss = wanted - _given(forms, waves) - slopes @ (preferred - waves).ravel()
    gram = slopes @ slopes.T + (_DAMPING + 0.01 * jnp.minimum(miss @ miss, 1.0)) * jnp.eye(len(forms))
    return preferred + (jnp.linalg.solve(gram, miss) @ slopes).reshape(waves.shape)


def _solve(forms: AnyArray, wanted: AnyArray, waves: int) -> AnyArray:
    """(waves, windings) for which each of `forms` (rows, windings, windings) gives what is `wanted` (rows,).

    Only the last step has a gradient. So that of the wrench is right, and that of the amplitudes leaves out how the
    search would shift.
    """
    strength = detached(length(forms.reshape(len(forms), -1)))
    unit = jnp.where(strength > 1e-6 * strength.max(), 1 / jnp.maximum(strength, 1e-30), 0.0)
    forms, wanted = forms * unit[:, None, None], wanted * unit
    size = jnp.sqrt(wanted @ wanted + _FAINT**2)
    guess = np.random.default_rng(0).normal(size=(waves, forms.shape[1])) / np.sqrt(waves)
    problem = detached(forms), detached(wanted / size)

    def step(found: AnyArray, shed: AnyArray) -> tuple[AnyArray, None]:
        return _newton(*problem, found, found + shed * (_ANCHOR * guess - found)), None

    found, _ = jax.lax.scan(step, jnp.asarray(guess), jnp.array(_SHEDDING))
    return jnp.sqrt(size) * _newton(forms, wanted / size, found, found)


class FunctionalWrench:
    """From an `Estimate` and an action of `Wrench` to the env's action.

    Attributes:
        size, units: As for `Wrench`.
    """

    def __init__(self, task: Task) -> None:
        self.units = wrench_units(task)
        self.size = len(self.units)
        self._task = task
        self._free = free_coordinates(task)
        self._graph = graph = Graph(task, coil_model("exact"), task.is_lattice)
        self._ends = link_ends(len(task.bodies)) if graph.joint else graph.ends
        j, k = self._ends.T
        self._coupling = Coupling(task, j, k, task.field == "exact", backend_named("jax"))
        self._peaks = np.array([body.coil.peak_dipole[: self._coupling.axes] for body in task.bodies])
        self._unloader = Unloader.of(task)

    def _maps(self, r: AnyArray, pose: Pose) -> AnyArray:
        """(pairs, 9, axes, axes) the force on j, its torque and k's, as forms in k's amplitudes and j's, in peaks."""
        j, k = self._ends.T
        peaks = self._peaks[k, None, :, None] * self._peaks[j, None, None]
        on_j = 0.5 * MU0_OVER_4PI * self._coupling(r, pose.rotation)[0] * peaks
        on_k = -on_j[:, 3:] - jnp.cross(r[0, :, :, None, None], on_j[:, :3], axis=1)
        return jnp.concatenate([on_j, on_k], axis=1)

    def _by_pairs(self, wanted: AnyArray, pose: Pose) -> tuple[AnyArray, AnyArray]:
        """The coils' entries, and the wheels' torques (n, 3)."""
        graph = self._graph
        maps = self._maps(pose.separation, pose)
        forms = jnp.block([[0 * maps, maps.mT], [maps, 0 * maps]]) / 2
        rows = graph.edge_commanded.any(axis=0)
        commanded = (forms * graph.edge_commanded[..., None, None])[:, rows]
        waves = jax.vmap(_solve, (0, 0, None))(commanded, graph.wrenches(wanted, pose)[0][:, rows], 2)
        load = length(waves.mT).reshape(len(waves), 2, -1).max(axis=2) / graph.share
        # Only the product of the two ends counts, so they are made equally full.
        fullness = jnp.sqrt(load.prod(axis=1, keepdims=True) + 1e-20)
        factor = jnp.minimum(fullness, 1.0) / (load + 1e-20)
        waves = waves * jnp.repeat(factor, waves.shape[2] // 2, axis=1)[:, None]
        wrench = jax.vmap(_given)(forms, waves)[None]
        at_ends = waves.reshape(len(waves), 2, 2, -1).swapaxes(1, 2)
        entries = jnp.zeros(self._task.action_shape).at[graph.ends, graph.carrier[:, None]].add(at_ends)
        return entries, graph.outcome(wanted, wrench, pose, self._task.wheel_limits[:, :1]).wheels[0]

    def _jointly(self, wanted: AnyArray, pose: Pose) -> tuple[AnyArray, AnyArray]:
        """As `_by_pairs`."""
        graph = self._graph
        n, carriers, _, axes = self._task.action_shape
        j, k = self._ends.T
        maps = self._maps(graph.spans(pose), pose)
        half = jnp.zeros((n, 6, n, axes, n, axes))
        half = half.at[j, :, k, :, j].add(maps[:, :6])
        half = half.at[k, :, k, :, j].add(jnp.concatenate([-maps[:, :3], maps[:, 6:]], axis=1))
        half = half.reshape(n, 6, n * axes, n * axes)
        forms = (half + half.mT) / 2
        rows = graph.body_commanded
        waves = _solve(forms[rows], graph.body_wrenches(wanted, pose)[0][rows], 2 * carriers)
        entries = waves.reshape(carriers, 2, n, axes).transpose(2, 0, 1, 3)
        excess = clip(length(entries.mT).sum(axis=1).max(), 1.0)
        wrench = jax.vmap(_given, (0, None))(forms, waves / excess)[None]
        return entries / excess, graph.body_outcome(wanted, wrench, pose, self._task.wheel_limits[:, :1]).wheels[0]

    def __call__(self, seen: Estimate, action: AnyArray) -> AnyArray:
        graph = self._graph
        seen = Estimate(**{name: part[None] for name, part in seen._asdict().items()})
        wanted = spread(clip(action, -1.0, 1.0) * self.units, self._free)[None]
        with jax.default_matmul_precision("highest"):
            coils, wheels = (self._jointly if graph.joint else self._by_pairs)(wanted, graph.pose(seen))
        wheels = wheels[graph.wheeled] / self._task.wheel_limits[graph.wheeled, :1]
        whole = jnp.concatenate([coils.ravel(), wheels.ravel()])[None]
        return (self._unloader(whole, seen) if self._unloader else whole)[0]
