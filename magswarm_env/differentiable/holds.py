"""From an action to the end of a hold: the limits, the batteries, the disturbances and the motion."""

import contextlib
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from magswarm_env.base.arrays import AnyArray, clip, join, length, like, namespace, root, stack, summed, times
from magswarm_env.base.checks import InputError, whole_number
from magswarm_env.differentiable.backends import Backend
from magswarm_env.differentiable.integrator import Integrator, States
from magswarm_env.differentiable.pairs import pairs_within
from magswarm_env.loop.drive import ActionMap
from magswarm_env.loop.power import PowerMeter
from magswarm_env.physics.moments import SUBSTEPS
from magswarm_env.simulator.disturbances import hold_of
from magswarm_env.simulator.draws import Draws
from magswarm_env.tasks import Task
from magswarm_env.tasks.disturbances import DISTURBANCE_KINDS
from magswarm_env.tasks.disturbances.disturbance import Conditions
from magswarm_env.tasks.kinds import Kinds


@contextlib.contextmanager
def refused_by_name(kinds: Kinds, part: object, backend: Backend) -> Iterator[None]:
    """Round a call of a plug-in, which may be written for NumPy alone."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0][:120]}"
        name = f'the {kinds.noun} "{kinds.name(part)}"'
        raise InputError(f"{name} does not run on {backend.name}'s arrays ({cause})") from error


class Supply(NamedTuple):
    """The `amplitudes` that the bodies can afford, their `power` (lanes, n) [W], and any `charge` that is left [J]."""

    amplitudes: AnyArray
    power: AnyArray
    charge: AnyArray


class Holds:
    """Arrays have lanes as their first axis, and amplitudes are in the slots of `ActionMap`.

    Attributes:
        actions: The task's.
        integrator: With at most so many `substeps`.
    """

    def __init__(self, task: Task, backend: Backend, substeps: int | None) -> None:
        most = None if substeps is None else whole_number("substeps", substeps, 1, int(SUBSTEPS[-1]))
        self.actions = ActionMap(task)
        self.integrator = Integrator(task, backend, most)
        self._task = task
        self._backend = backend
        self._meter = PowerMeter(task, 0)

    def amplitudes(self, action: AnyArray) -> AnyArray:
        """What the coils and wheels get of `action`, within their limits, as in `loop.drive`."""
        carriers = len(self._task.carriers)
        wanted = self.actions.slots(action)
        coils, others = wanted[:, :, :carriers], wanted[:, :, carriers:]
        load = summed(length(coils.swapaxes(3, 4)), 2)[:, :, None, None]
        limited = join([times(coils, 1 / clip(load, 1.0)), clip(others, -1.0, 1.0)], axis=2)
        return limited * like(self.actions.slots(self.actions.units), action)

    def supply(self, amplitudes: AnyArray, phase: AnyArray, charge: AnyArray) -> Supply:
        """For a hold that starts at the carriers' `phase`, as `Batteries.drain` has it. `charge` may be None."""
        power = self._meter.of_arrays(phase, amplitudes)
        if charge is None:
            return Supply(amplitudes, power, None)
        xp = namespace(power)
        joules = power * self._task.hold
        short = (joules > charge) | (charge == 0)
        share = xp.where(short, xp.where(short, charge, 0.0) / xp.where(joules > charge, joules, 1.0), 1.0)
        on_battery = np.ones(self.actions.shape[1:3])
        on_battery[len(self._task.carriers) :, 0] = 0.0  # the wheels
        afforded = 1 + (root(share)[..., None, None] - 1) * like(on_battery, share)
        return Supply(amplitudes * afforded[..., None], power * share, xp.where(short, 0.0, charge - joules))

    def disturbed(
        self, states: States, amplitudes: AnyArray, steps: AnyArray, conditions: Conditions, draws: Draws
    ) -> tuple[AnyArray, Conditions]:
        """The `amplitudes` and the `conditions` of hold number `steps`, once the task's disturbances have acted."""
        task = self._task
        hold = hold_of(task, like(steps, amplitudes), states, amplitudes)
        hold = hold._replace(neighbours=functools.partial(pairs_within, task))
        torque = amplitudes[:, :, -1, 0]
        has_wheels = amplitudes.shape[2] > len(task.carriers)
        xp = namespace(torque)
        for each, hidden in zip(task.disturbances, draws, strict=False):
            with refused_by_name(DISTURBANCE_KINDS, each, self._backend):
                changed = zip(each.act(hold, hidden, conditions), conditions, strict=True)
                conditions = Conditions._make(xp.broadcast_to(like(new, old), old.shape) for new, old in changed)
                torque = like(each.wheel_torque(hold, hidden, torque), torque) if has_wheels else torque
        if has_wheels and task.disturbances:
            last = stack([torque, amplitudes[:, :, -1, 1]], axis=2)
            amplitudes = join([amplitudes[:, :, :-1], last[:, :, None]], axis=2)
        return amplitudes, conditions
