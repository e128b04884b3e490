"""The part of `Dynamics` that a `Model` steps with, on arrays of JAX or torch."""

import math

from magswarm_env.base.arrays import AnyArray, detached, like
from magswarm_env.differentiable.backends import Backend
from magswarm_env.differentiable.holds import Holds
from magswarm_env.differentiable.integrator import Motion
from magswarm_env.dynamics.dynamics import Dynamics, HoldStart, to_conditions
from magswarm_env.tasks import Task


class ArrayDynamics(Dynamics):
    """For these methods, records are dicts of the `backend`'s arrays."""

    def __init__(self, task: Task, backend: Backend, substeps: int | None) -> None:
        super().__init__(task)
        self._holds = Holds(self._task, backend, substeps)

    def amplitudes(self, action: AnyArray) -> AnyArray:
        return self._holds.amplitudes(action)

    def _motion(self, start: HoldStart, action: AnyArray, still: bool = False) -> tuple[Motion, AnyArray]:
        """With the charge that is left."""
        holds, rest = self.clock(detached(start.time))
        turns = like(self._carriers * self._task.hold % (2 * math.pi), action)
        phase = holds[:, None] * turns + rest[:, None] * like(self._carriers, action)
        amplitudes, _, charge = self._holds.supply(self.amplitudes(action), phase, start.charge)
        draws = [{name: like(each, action) for name, each in own.items()} for own in self._middles(len(action))]
        conditions = to_conditions(start.drawn)
        amplitudes, conditions = self._holds.disturbed(start.states, amplitudes, holds + 1, conditions, draws)
        return self._holds.integrator.advance(start.states, amplitudes, phase, conditions, holds < 0, still), charge

    def step(self, start: HoldStart, action: AnyArray) -> tuple[AnyArray, AnyArray]:
        motion, charge = self._motion(start, action)
        return motion.states, charge

    def wrench(self, start: HoldStart, action: AnyArray, still: bool) -> AnyArray:
        return self._motion(start, action, still)[0].wrench

    def is_accurate(self, start: HoldStart, action: AnyArray) -> AnyArray:
        return self._motion(start, action)[0].accurate

    def touching(self, states: AnyArray) -> AnyArray:
        return self._holds.integrator.touching(states["position"])
