"""What the model says that a hold's currents do to each of a rig's ranges and angles."""

import math
from typing import NamedTuple

import numpy as np

from hardware_env.layout import Layout, about_z, bare
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.dynamics.coordinates import Coordinates
from magswarm_env.dynamics.dynamics import Dynamics
from magswarm_env.dynamics.forms import coil_forms
from magswarm_env.physics.rigid import STATE

_MISSHAPEN = 0.05  # the share by which each product of two windings may be off in a hold
_LEAST_FIELD = 20e-6  # [T]
_MISTIMED = 0.1  # the share by which the push of the Earth's field may be off
_MISAIMED = 0.005  # the share of the strongest product that an error in the pose may add


class Push(NamedTuple):
    """Mean accelerations through a hold [m/s², rad/s²].

    Attributes:
        mean: By the other bodies.
        spread: The deviation of what the model may miss.
        by_field: By the Earth's field, if it pointed along x and if it pointed along y.
    """

    mean: float
    spread: float
    by_field: tuple[float, float] = (0.0, 0.0)


class Response:
    """The channels are the ranges and then the angles, in the order of the `Layout`."""

    def __init__(self, task: Task, layout: Layout) -> None:
        self._task = task = bare(task)
        self._layout = layout
        self._dynamics = dynamics = Dynamics(task)
        signs = np.r_[layout.signs, np.ones(len(layout.turners))]
        self._to_channels = dynamics.coordinates.map_to(Coordinates.of_edges(task)).T * signs
        peaks = np.array([body.coil.peak_dipole for body in task.bodies])
        self._per_peak = np.divide(1, peaks, out=np.zeros(peaks.shape), where=peaks > 0)[:, None]
        self._magnets = task.magnets
        inertias = task.inertia[layout.turners, 2, 2]
        self._compass = (
            max(abs(task.scenario.earth_field[0]), _LEAST_FIELD) / inertias
        )  # for a dipole of 1 A·m² [rad/s²]
        self(np.r_[layout.ranges, layout.angles], np.zeros(task.action_shape), 0.0)  # compiles before any coil is on

    def __call__(self, pose: Array, currents: Array, time: float) -> list[Push]:
        """At the true `pose` (channels,) [m, rad], in a hold that starts `time` [s] after the carriers' zero.

        `currents` are (n, carriers, 2, axes) [A].
        """
        layout = self._layout
        dynamics = self._dynamics
        lengths, angles = np.split(pose, [len(layout.edges)])
        states = np.zeros((1, len(currents)), STATE)
        states["position"] = layout.positions(lengths)
        states["attitude"] = dynamics.coordinates.attitudes
        states["attitude"][0, layout.turners] = about_z(angles)
        forms = coil_forms(dynamics.coils, states, dynamics.nominal[None])[0] @ self._to_channels
        driven = np.zeros(self._magnets.shape)
        driven[..., : layout.axes] = currents * layout.per_amp[:, None, None]
        waves = (driven + self._magnets).reshape(len(currents), -1, 3) * self._per_peak
        overlaps = dynamics.overlaps(time * np.array([self._task.carriers]), ahead=0)
        assert overlaps is not None
        k, j = (dynamics.coils.pairs[end] for end in "kj")
        products = waves[k].mT @ overlaps[0] @ waves[j] / (2 * self._task.mean_square)
        mean = np.einsum("pc,pcm->m", products.reshape(-1, 9), forms)
        sizes = np.linalg.norm(waves, axis=1)
        most = (sizes[k, :, None] * sizes[j, None]).reshape(-1, 9, 1)
        strongest = np.abs(forms).max(axis=1) * most.sum(axis=1)
        spread = _MISSHAPEN * (most * np.abs(forms)).sum(axis=(0, 1)) + _MISAIMED * strongest.sum(axis=0)
        by_field = np.vstack([np.zeros((len(lengths), 2)), self._by_field(driven + self._magnets, angles, time)])
        spread += _MISTIMED * np.linalg.norm(by_field, axis=1)
        return list(map(Push, mean.tolist(), spread.tolist(), map(tuple, by_field.tolist())))

    def _by_field(self, dipoles: Array, angles: Array, time: float) -> Array:
        """(turners, 2) a hold is no whole number of periods, so even an alternating dipole has a mean in it."""
        carriers = np.array(self._task.carriers)
        middle = carriers * (time + self._task.hold / 2)
        means = (
            np.column_stack([np.sin(middle), np.cos(middle)]) * np.sinc(carriers * self._task.hold / math.tau)[:, None]
        )
        x, y, _ = np.einsum("tcwa,cw->at", dipoles[self._layout.turners], means)
        sin, cos = np.sin(angles), np.cos(angles)
        return np.column_stack([-x * sin - y * cos, x * cos - y * sin]) * self._compass[:, None]
