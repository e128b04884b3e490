"""The oracle of a lattice: each body's own controller, which is told the truth about its edges."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.control.estimators.truth import TrueState
from baselines.control.neighbourhood.body import LatticeBody
from baselines.control.neighbourhood.filter import Track
from baselines.policy import as_batch
from magswarm_env import AgentLayout, Model, ObservationLayout, Task
from magswarm_env.base.checks import Array


class ToldLattice:
    """See `Policy`.

    Attributes:
        estimator: It must `watch` the env.
    """

    def __init__(self, task: Task, body: LatticeBody) -> None:
        self.estimator = TrueState(task)
        self._body = body
        self._bodies = len(task.bodies)
        self._edges = Model(task).coordinates
        self._whole = ObservationLayout(task)
        self._agents = AgentLayout(task, messages=body.message)

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        agents = self._agents
        shape, batch, fresh = as_batch(observation, self._whole, None, episode_start)
        memory, sent = state or (None, None)
        truth = self.estimator.belief(self._whole.decode(batch))
        assert truth.disturbance is not None
        of_edges = truth.estimate.position_error, truth.estimate.velocity, self._edges.linear(truth.disturbance)
        known = Track._make(agents.in_slots(part, -part).reshape(-1, agents.slots, 3) for part in of_edges)
        rows = agents.observations(batch, sent, fresh).reshape(-1, len(agents.names))
        answers, memory = self._body.predict(rows, memory, fresh.repeat(self._bodies), known=known)
        actions, sent = agents.split(answers.reshape(len(batch), self._bodies, -1))
        return agents.action(actions).astype(np.float32).reshape(*shape, -1), (memory, sent)
