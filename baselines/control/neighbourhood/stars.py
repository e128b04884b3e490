"""A grouping in stars: every other body is a hub, whose one pair of dipoles serves all four of its edges.

Force is the product of two amplitudes and power is their squares, so that takes up to half the power of four pairs, and
gives up to four times their force. A hub announces its dipoles a hold ahead. Each neighbour then answers on the hub's
carrier with the least dipoles that give their edge its force, and the hub moves its own toward the least power of all
five. What the answering bodies do to each other is left to the edges' filters.

No body is told its place, so they count their rows and columns inward from the lattice's sides. That takes a hold for
every two bodies of its width, and an edge is idle until both of its ends know theirs.
"""

from typing import NamedTuple

import numpy as np

from baselines.coil_model.protocol import CoilModel
from baselines.control.neighbourhood.grouping import Allotted, Couplings, Surroundings
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.physics.rotations import to_matrix, to_quaternion

_PLACE, _DIPOLES = slice(0, 2), slice(2, 8)  # of a message. A place is counted from 1, and is 0 while it is unknown
_PLACE_UNIT = 16  # bodies for each unit of a message
_DAMPING = 0.003  # of an answer, beside the mean of what the hub's dipoles allow
_TURNING = 0.3  # the share of the way to their best directions that the hub's dipoles go in a hold
_SIZING = 0.7  # and to their best size
_STIR = 0.03 * np.array([[0.6, 0.5, 0.6], [0.7, -0.7, -0.1]])  # keeps the two from falling into one line
_LOADS = (0.03, 0.95)  # the least and the most of a hub's peak


class Grid(NamedTuple):
    """A full rectangle of bodies: the two `steps` (2, 3) between neighbours [m], and how many lie along each."""

    steps: Array
    counts: Array


def grid_of(task: Task) -> Grid | None:
    """None unless the task's edges join each body of one to the next, along both of its sides."""
    first, second = task.ends
    steps = np.unique((task.target[second] - task.target[first]).round(9), axis=0)
    if len(steps) != 2 or abs(steps[0] @ steps[1]) > 1e-6 * steps[0] @ steps[0]:
        return None
    counts = np.rint(np.ptp(task.target @ np.linalg.pinv(steps), axis=0)).astype(int) + 1
    is_full = counts.prod() == len(task.bodies) and len(first) == 2 * counts.prod() - counts.sum()
    return Grid(steps, counts) if is_full and counts.max() < 20 * _PLACE_UNIT else None


def _best_stride(period: int) -> int:
    """The odd k for which places with the same `column + k · row`, modulo `period`, lie farthest apart."""
    column, row = np.mgrid[-period : period + 1, -period : period + 1].reshape(2, -1)
    squares = column**2 + row**2
    return max(range(1, period, 2), key=lambda k: squares[(squares > 0) & ((column + k * row) % period == 0)].min())


class StarGrouping:
    """See `Grouping`. Its message is the body's place and its next dipoles."""

    size = 8

    def __init__(self, task: Task, grid: Grid, model: CoilModel) -> None:
        self._grid = grid
        self._couplings = Couplings(task, model)
        self._attitude = target_attitudes(task)[0]
        self._peak = task.bodies[0].coil.peak_dipole.min()
        self._peaks = task.bodies[0].coil.peak_dipole
        self._carriers = len(task.carriers)
        self._stride = np.array([1, _best_stride(2 * self._carriers)])

    def survey(self, present: Array, separation: Array) -> Array:
        """(bodies, slots, 2) the step to each neighbour, in columns and rows."""
        along = separation @ np.linalg.pinv(self._grid.steps)
        return np.sign(along) * (np.abs(along) == np.abs(along).max(axis=2, keepdims=True)) * present[..., None]

    def _place(self, steps: Array, told: Array) -> Array:
        """(bodies, 2) from the lattice's sides, or from a neighbour that knows its own."""
        from_others = np.where(told > 0, told - steps, 0).max(axis=1)
        return np.select([steps.min(axis=1) == 0, steps.max(axis=1) == 0], [1, self._grid.counts], from_others)

    def allocate(self, around: Surroundings, surveyed: Array) -> Allotted:
        place, others = (np.rint(each[..., _PLACE] * _PLACE_UNIT).astype(int) for each in (around.said, around.told))
        own_carrier, answers = np.divmod(place @ self._stride % (2 * self._carriers), 2)
        dipoles = around.said[:, _DIPOLES].reshape(-1, 2, 3)
        amplitudes = np.zeros((len(surveyed), self._carriers, 2, 3))
        force, torque = np.zeros((2, *around.force.shape))
        pull = np.zeros((*around.heard.shape, 2, 3))
        body, _ = live = np.nonzero(around.heard & (place.all(axis=1)[:, None] & others.all(axis=2)))
        if len(body):
            is_hub = answers[body, None] == 0
            outward = np.where(is_hub, 1.0, -1.0)
            hub = np.where(is_hub[..., None], dipoles[body], around.told[live][:, _DIPOLES].reshape(-1, 2, 3))
            answer, wrench, pull[live] = self._answer(
                outward * around.separation[live], outward * around.force[live], hub
            )
            force[live] = outward * wrench[:, :3]
            torque[live] = np.where(is_hub, wrench[:, 6:], wrench[:, 3:6])
            carrier = np.where(is_hub[:, 0], own_carrier[body], others[live] @ self._stride // 2 % self._carriers)
            amplitudes[body, carrier] = np.where(is_hub[..., None], hub, answer)
        rotation = to_matrix(to_quaternion(around.turn, self._attitude))
        amplitudes = (amplitudes.reshape(len(surveyed), -1, 3) @ rotation).reshape(amplitudes.shape)
        dipoles = self._adapted(dipoles, np.einsum("bs,bswa->bwa", np.exp(around.dearer), pull), rotation)
        say = np.hstack([self._place(surveyed, others) / _PLACE_UNIT, dipoles.reshape(-1, 6)])
        return Allotted(amplitudes * (self._peak / self._peaks), force, torque, say)

    def _answer(self, r: Array, force: Array, hub: Array) -> tuple[Array, Array, Array]:
        """For bodies at `r` from hubs with those dipoles (edges, 2, 3), which are in peaks and in the world frame.

        Returns their own dipoles for that `force`; the pairs' wrenches (edges, 9); and how fast the squares of their
        dipoles would fall with the hub's, over two.
        """
        maps = self._couplings(r, np.tile(np.eye(3), (len(r), 2, 1, 1))).maps * self._peak**2
        by_answer = (hub[:, None] @ maps).reshape(len(r), 9, 6)
        gram = by_answer[:, :3] @ by_answer[:, :3].mT
        gram += _DAMPING * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(3)
        multipliers = np.linalg.solve(gram, force[..., None])[..., 0]
        answer = np.vecmat(multipliers, by_answer[:, :3])
        priced = np.vecmat(multipliers, maps[:, :3].reshape(len(r), 3, 9)).reshape(len(r), 3, 3)
        return answer.reshape(-1, 2, 3), np.matvec(by_answer, answer), answer.reshape(-1, 2, 3) @ priced.mT

    def _adapted(self, dipoles: Array, pull: Array, rotation: Array) -> Array:
        """The hubs' next `dipoles`. At the least power they equal the answers' `pull` on them."""
        size = np.linalg.norm(dipoles, axis=(1, 2), keepdims=True).clip(1e-9)
        answered = np.einsum("bwa,bwa->b", dipoles, pull).clip(1e-30)[:, None, None]
        direction = (1 - _TURNING) * dipoles / size + _STIR
        direction += _TURNING * pull / np.linalg.norm(pull, axis=(1, 2), keepdims=True).clip(1e-30)
        wanted = direction / np.linalg.norm(direction, axis=(1, 2), keepdims=True)
        wanted *= size * np.maximum(answered / size**2, 0.1) ** (_SIZING / 4)
        load = np.linalg.norm(wanted @ rotation, axis=1).max(axis=1)[:, None, None]
        return wanted * load.clip(*_LOADS) / load
