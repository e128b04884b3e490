"""The oracle's estimator, which is told the true state and the hidden draws."""

import numpy as np

from baselines.control.estimators.shared import estimate_of
from baselines.control.messages import Belief, Sensed
from magswarm_env import Estimate, Model, Task
from magswarm_env.base.checks import InputError
from magswarm_env.dynamics.dynamics import to_conditions
from magswarm_env.loop.plant import body_records
from magswarm_env.physics.rotations import to_matrix
from magswarm_env.simulator.integrator import Integrator, rig_of
from magswarm_env.view import View


class TrueState:
    """See `Estimator`. It knows the conditions of the coming hold, and nothing further of the future."""

    observe = "estimates"

    def __init__(self, task: Task) -> None:
        self._hold = task.hold
        self._coordinates = Model(task).coordinates
        self._mobility = body_records(task)["mobility"].copy()
        self._integrator = Integrator(task, rig_of(task), task.hold)
        self._view: View | None = None

    def watch(self, view: View) -> None:
        """Look at this env from now on."""
        self._view = view

    def estimate(self, sensed: Sensed, memory: None) -> tuple[Belief, None]:
        return self.belief(sensed.estimate), None

    def belief(self, seen: Estimate) -> Belief:
        """With what the true state does not tell as it was `seen`."""
        if self._view is None:
            raise InputError("the oracle needs the simulator's hidden state: score it by name, as --policy oracle")
        holds, states, conditions, waiting = self._view.truth()
        for amplitudes in waiting.swapaxes(0, 1):
            holds = holds + 1
            states = self._integrator.trace(states, holds, amplitudes.copy(), conditions, 1)[:, 1].copy()
        time = holds * self._hold
        rotation = to_matrix(states["attitude"])
        turned = np.matvec(rotation, np.matvec(self._mobility, np.vecmat(conditions["torque"], rotation)))
        return Belief(
            estimate=estimate_of(states, time, self._coordinates, seen),
            disturbance=self._coordinates.gather(conditions["slope"], turned),
            parameters=to_conditions(conditions),
            time=time,
            states=states,
        )
