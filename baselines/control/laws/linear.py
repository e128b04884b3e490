"""Laws whose memory is one array: a PID controller, any `StateSpace`, and a user's function."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.control.messages import Command
from baselines.control.situation import Situation
from baselines.control.tuning import PidTuning
from baselines.policy import StateSpace, array_memory
from magswarm_env import Model
from magswarm_env.base.checks import Array, InputError, finite_array

# From the errors, their rates and the memory, to the accelerations and the next memory. Each is (lanes, ...).
LawFunction = Callable[[Array, Array, Array], tuple[ArrayLike, ArrayLike]]

_WINDOW = 5.0  # the largest error that is integrated in full, in tolerances
_SATURATED = 0.01  # the share of a command that may go undelivered before its integral stops growing


class PidGains(NamedTuple):
    """Each is (coordinates,), and gives an acceleration."""

    proportional: Array  # [1/s²]
    integral: Array  # [1/s³]
    derivative: Array  # [1/s]


class PidLaw:
    """See `Law`. It asks for the acceleration `−k_p e − k_i z − k_d ė`, and its memory is z, the integral of e.

    Against windup, an error counts toward z as five tolerances at most, and not at all while it would deepen a
    saturation. Without an integral gain, z has no entries.
    """

    def __init__(self, model: Model, tuning: PidTuning) -> None:
        coordinates = model.coordinates
        self._hold = model.task.hold
        self._window = _WINDOW * coordinates.tolerance
        frequency = tuning.rate * coordinates.bandwidth
        self._gains = PidGains(
            proportional=frequency**2,
            integral=tuning.integral * frequency**3,
            derivative=2 * tuning.damping * frequency,
        )

    @property
    def _states(self) -> int:
        return int(np.count_nonzero(self._gains.integral))

    @property
    def state_space(self) -> StateSpace:
        """The law within those limits."""
        gains = self._gains
        integrated = np.eye(self._states, len(self._window))
        return StateSpace(
            A=np.eye(self._states),
            B=np.hstack([self._hold * integrated, np.zeros_like(integrated)]),
            C=-np.diag(gains.integral) @ integrated.T,
            D=-np.hstack([np.diag(gains.proportional), np.diag(gains.derivative)]),
        )

    def command(self, situation: Situation, memory: ArrayLike | None) -> tuple[Array, Array]:
        gains = self._gains
        integral = array_memory(memory, self._states, situation.fresh)
        held = gains.integral * integral if self._states else 0.0
        return -gains.proportional * situation.error - held - gains.derivative * situation.rate, integral

    def delivered(self, situation: Situation, command: Command, acceleration: Array, memory: Array) -> Array:
        error = situation.error
        shortfall = command.acceleration - acceleration
        winding_up = (np.abs(shortfall) > _SATURATED * np.abs(command.acceleration)) & (shortfall * error < 0)
        counted = np.where(winding_up, 0.0, error.clip(-self._window, self._window))
        return memory + counted[:, : self._states] * self._hold


class LinearLaw:
    """See `Law`. It follows its `state_space`. Nothing stops its memory from winding up."""

    def __init__(self, state_space: StateSpace) -> None:
        self.state_space = state_space

    def command(self, situation: Situation, memory: ArrayLike | None) -> tuple[Array, Array]:
        law = self.state_space
        z = array_memory(memory, len(law.A), situation.fresh)
        y = np.hstack([situation.error, situation.rate])
        return np.matvec(law.C, z) + np.matvec(law.D, y), np.matvec(law.A, z) + np.matvec(law.B, y)


class FunctionLaw:
    """See `Law`. A user's `function`, with a memory of `size` numbers for each lane."""

    def __init__(self, function: LawFunction, size: int) -> None:
        self._function = function
        self._size = size

    def command(self, situation: Situation, memory: ArrayLike | None) -> tuple[Array, Array]:
        kept = array_memory(memory, self._size, situation.fresh)
        answer = self._function(situation.error.copy(), situation.rate.copy(), kept)
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise InputError(f"the law must return (accelerations, memory), got {type(answer).__name__}")
        acceleration = finite_array("the law's accelerations", answer[0], situation.error.shape)
        return acceleration, finite_array("the law's memory", answer[1], kept.shape)


def is_linear_system(law: object) -> bool:
    """Whether it is a `StateSpace`, or any linear system of scipy or python-control."""
    return isinstance(law, StateSpace) or (hasattr(law, "dt") and (hasattr(law, "A") or hasattr(law, "poles")))


def linear_law(system: object, model: Model) -> LinearLaw:
    """From what `is_linear_system`. A continuous one has its inputs held through each hold."""
    task = model.task
    if not all(hasattr(system, name) for name in "ABCD"):
        raise InputError(f"a {type(system).__name__} must first be made a state space, by to_ss() or control.ss()")
    given = [np.asarray(getattr(system, name)) for name in "ABCD"]
    m = model.coordinates.size
    if len(given[3]) != m:
        raise InputError(f"the law is for {len(given[3])} coordinates, and {task.name} has {m}")
    if given[3].shape != (m, 2 * m):
        raise InputError(f"the law must take {2 * m} inputs, the errors and then their rates; got {given[3].shape[1]}")
    law = StateSpace(*given)
    period = getattr(system, "dt", True)  # which is True for a discrete system of any period
    if period is None and len(law.A) and not type(system).__module__.startswith("scipy"):
        raise InputError("the law's dt is None: give it 0 if it is continuous, and else the task's hold")
    if not period and len(law.A):
        from scipy.signal import cont2discrete

        return LinearLaw(StateSpace(*cont2discrete((law.A, law.B, law.C, law.D), task.hold)[:4]))
    if period and period is not True and not np.isclose(period, task.hold, rtol=1e-6, atol=0):
        raise InputError(f"the law is sampled every {period:g} s, and a hold of {task.name} lasts {task.hold:g} s")
    return LinearLaw(law)
