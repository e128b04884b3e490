"""What a kind of disturbance must say: what it draws for an episode, and what it does in a hold. All is in SI."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from magswarm_env.base.checks import Array, Frozen, InputError
from magswarm_env.physics.neighbours import Neighbours
from magswarm_env.tasks.setup import Setup

# What one disturbance has drawn, by the names of its draws: (lanes, n, *shape) each.
Hidden = Mapping[str, Array]


class Uniform(NamedTuple):
    """A hidden draw: for each body, numbers of `shape` within `spread` of `middle`. Both broadcast to that."""

    middle: float | Array
    spread: float | Array
    shape: tuple[int, ...] = ()
    shared: bool = False  # whether all bodies get the same random numbers
    common: bool = False  # whether all of a task's parts that have a draw of this name get the same ones


def between(least: float, most: float) -> Uniform:
    """One number for all bodies."""
    return Uniform((least + most) / 2, (most - least) / 2, shared=True)


class Hold(NamedTuple):
    """A hold that is about to run, with the true state at its start, in the world frame."""

    task: Setup
    time: Array  # (lanes,) since the start of the episode [s]
    position: Array  # (lanes, n, 3) [m]
    velocity: Array  # (lanes, n, 3) [m/s]
    attitude: Array  # (lanes, n, 4) quaternions (x, y, z, w), body to world
    amplitudes: Array  # (lanes, n, carriers, sin|cos, 3) as commanded, in the body frames [A·m²]
    spin: Array  # (lanes, n, 3) [rad/s]
    wheel: Array  # (lanes, n, 3) momentum, in the body frames [N·m·s]
    steady: Array  # (lanes, n, 3) steady dipoles as commanded, in the body frames [A·m²]
    neighbours: Neighbours = None  # under JAX and torch, the fixed pairs that may be within a distance


class Conditions(NamedTuple):
    """What the bodies are subject to throughout one hold. These are the fields of the integrator's `DRAWN`."""

    mass: Array  # (lanes, n) [kg]
    gain: Array  # (lanes, n, 3) each winding's true dipole over its commanded one
    clock: Array  # (lanes, n) how far the body's clock is ahead [s]
    slope: Array  # (lanes, n, 3) acceleration in the world frame, which held axes ignore [N/kg]
    field: Array  # (lanes, n, 3) magnetic field in the world frame [T]
    torque: Array  # (lanes, n, 3) in the world frame, which held axes ignore [N·m]


class Disturbance(Frozen):
    """Something that acts on the bodies, of which a policy knows only these fields.

    By convention `task.disturbance` scales an outside force or field, and `task.mismatch` an error of the bodies.

    Attributes:
        is_typical_at_middle: Whether the middles of its draws make a fair episode. A `Model` then has it act so.
    """

    is_typical_at_middle: ClassVar[bool] = False

    def draws(self, task: Setup) -> dict[str, Uniform]:
        """What each episode draws, by name. Each has random numbers of its own."""
        return {}

    @abstractmethod
    def act(self, hold: Hold, hidden: Hidden, conditions: Conditions) -> Conditions:
        """`conditions` with this disturbance added. It must keep no state, and treat each lane on its own."""

    def wheel_torque(self, hold: Hold, hidden: Hidden, torque: Array) -> Array:
        """(lanes, n, 3) what the wheels get in place of the commanded `torque`, in the body frames [N·m]."""
        return torque

    def roughly(self, hold: Hold, hidden: Hidden, conditions: Conditions) -> Conditions:
        """As `act`, or a quicker guess at the sizes that it gives. Making a task calls this, to check its limits."""
        return self.act(hold, hidden, conditions)

    def check(self, task: Setup) -> None:
        """Raise `InputError` if this cannot be a disturbance of `task`."""


def disturbed(
    disturbances: Sequence[Disturbance],
    hold: Hold,
    hidden: Sequence[Hidden],
    conditions: Conditions,
    rough: bool = False,
) -> Conditions:
    """`conditions` after each of the `disturbances` has acted, with what it has drawn."""
    for index, (disturbance, own) in enumerate(zip(disturbances, hidden, strict=True)):
        conditions = (disturbance.roughly if rough else disturbance.act)(hold, own, conditions)
        if not (all(np.isfinite(values).all() for values in conditions) and np.all(conditions.mass > 0)):
            raise InputError(
                f"disturbances.{index} can leave a mass that is not above zero, or a figure that is not finite"
            )
    return conditions


def extremes(task: Setup, disturbances: Sequence[Disturbance], velocity: Array) -> Conditions:
    """Nominal bodies on their first targets at `velocity` (n, 3), under the `disturbances` alone.

    The four lanes have every draw at its least or at its most, at time zero or at the horizon.
    """
    sides = np.array([-1.0, 1.0, -1.0, 1.0])
    bodies = len(sides), len(task.bodies)
    hidden = []
    for disturbance in disturbances:
        draws = disturbance.draws(task).items()
        hidden.append(
            {
                name: each.middle + each.spread * np.multiply.outer(sides, np.ones((bodies[1], *each.shape)))
                for name, each in draws
            }
        )
    hold = Hold(
        task=task,
        time=np.array([0.0, 0.0, task.horizon, task.horizon]),
        position=np.full((*bodies, 3), task.target),
        velocity=np.full((*bodies, 3), velocity),
        attitude=np.full((*bodies, 4), [0.0, 0.0, 0.0, 1.0]),
        amplitudes=np.zeros((*bodies, len(task.carriers), 2, 3)),
        spin=np.zeros((*bodies, 3)),
        wheel=np.zeros((*bodies, 3)),
        steady=np.zeros((*bodies, 3)),
    )
    nominal = Conditions(
        mass=np.full(bodies, task.mass),
        gain=np.ones((*bodies, 3)),
        clock=np.zeros(bodies),
        slope=np.zeros((*bodies, 3)),
        field=np.zeros((*bodies, 3)),
        torque=np.zeros((*bodies, 3)),
    )
    found = disturbed(disturbances, hold, hidden, nominal, rough=True)
    return Conditions._make(np.broadcast_to(each, like.shape) for each, like in zip(found, nominal, strict=True))
