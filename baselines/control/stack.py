"""The policy that runs an estimator, a reference, a law and an allocator in turn."""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.control.actuators import Actuators
from baselines.control.messages import Command, Sensed
from baselines.control.parts import Allocator, Estimator, Law, Reference
from baselines.control.readings import recover_readings
from baselines.control.situation import Situation
from baselines.policy import as_batch
from magswarm_env import Estimate, ObservationLayout
from magswarm_env.base.checks import Array


class Parts(NamedTuple):
    """One of each, or the memory of each."""

    estimator: Any = None
    reference: Any = None
    law: Any = None
    allocator: Any = None


class ControllerState(NamedTuple):
    """A `Controller`'s `state`. Every array has lanes as its first axis.

    Attributes:
        holds: Since the start of the episode.
        failed_solves: In this episode.
        energy: What the coils were told to spend in it, before the last action [J].
        observation: The estimates that were last observed.
        actions: (lanes, delay + 1, entries) the latest, of which the first acts in the coming hold.
        memory: That of each part.
    """

    holds: Array
    failed_solves: Array
    energy: Array
    observation: Array
    actions: Array
    memory: Parts

    @property
    def parameters(self) -> Array:
        """(lanes, N) the Kalman filter's estimates."""
        return self.memory.estimator.parameters

    @property
    def covariance(self) -> Array:
        """(lanes, N, N) theirs."""
        return self.memory.estimator.covariance


class Controller:
    """See `Policy`. `combine` makes one.

    Attributes:
        estimator, reference, law, allocator: Its parts.
        coil_model: What the law and the allocator believe of the coils.
        observe: What it asks to be shown. It also takes the other form.
    """

    _listener: Callable[[Situation, Command, Array | None], None] | None = None

    def __init__(
        self,
        actuators: Actuators,
        estimator: Estimator,
        reference: Reference,
        law: Law,
        allocator: Allocator,
        energy: float = math.inf,
    ) -> None:
        self.estimator = estimator
        self.reference = reference
        self.law = law
        self.allocator = allocator
        self.coil_model = actuators.coil_model
        self.observe = getattr(estimator, "observe", "raw")
        self._actuators = actuators
        self._coordinates = actuators.model.coordinates
        self._task = task = actuators.model.task
        self._layout = ObservationLayout(task)
        self._budget = energy * (1 - 1e-6)  # so that a sum in another order does not exceed it

    @property
    def filter(self) -> Estimator:
        """The estimator, as `kalman` and `mpc` call it."""
        return self.estimator

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        """See `Policy`."""
        task = self._task
        last = None if state is None else ControllerState(*state)
        shape, plain, fresh = as_batch(observation, self._layout, last, episode_start)
        if last is None:
            fresh = np.ones(len(plain), bool)
            none = np.zeros(len(plain), int)
            idle = np.zeros((len(plain), task.delay + 1, task.action_size))
            last = ControllerState(none, none, none, plain, idle, Parts())
        going = ~fresh
        holds = np.where(fresh, self._first_hold(plain), last.holds + 1)
        sensed = self._sense(np.reshape(observation, (len(plain), -1)), self._layout.decode(plain), last, holds, fresh)
        energy = last.energy * going + self._energy_of_last(sensed)
        action, failed, memory = self._act(sensed, np.maximum(self._budget - energy, 0.0), last.memory)
        after = ControllerState(
            holds=holds,
            failed_solves=last.failed_solves * going + (0 if failed is None else failed),
            energy=energy,
            observation=plain,
            actions=np.concatenate([sensed.actions[:, 1:], action[:, None]], axis=1),
            memory=memory,
        )
        return action.reshape(*shape, -1), after

    def trace(self, observation: ArrayLike, state: Any = None) -> dict[str, Array]:
        """What the parts pass to each other in answering one observation, by name, in SI. It changes nothing."""
        found: dict[str, Array] = {}

        def listen(situation: Situation, command: Command, delivered: Array | None) -> None:
            belief = situation.toward(None)
            flat = {
                "estimate": belief.error,
                "rate": belief.rate,
                "disturbance": situation.belief.disturbance,
                "setpoint": situation.setpoint and situation.setpoint.offset,
                "commanded": command.acceleration,
                "delivered": delivered,
            }
            if situation.belief.time is not None:
                found["time"] = situation.time[0]
            for part, values in flat.items():
                if values is not None:
                    found.update(zip((f"{part}.{name}" for name in self._coordinates.names), values[0], strict=True))

        heard = copy.copy(self)
        heard._listener = listen
        heard.predict(observation, state)
        return found

    def _act(self, sensed: Sensed, budget: Array, last: Parts) -> tuple[Array, Array | None, Parts]:
        """The action, where the law's solver failed, and the parts' next memories."""
        belief, of_estimator = self.estimator.estimate(sensed, last.estimator)
        situation = Situation(self._coordinates, self._actuators, sensed, belief, budget)
        setpoint, of_reference = self.reference.setpoint(situation, last.reference)
        situation = situation.toward(setpoint)
        answer, of_law = self.law.command(situation, last.law)
        command = answer if isinstance(answer, Command) else Command(answer)
        (action, delivered), of_allocator = self.allocator.allocate(situation, command, last.allocator)
        if tell := getattr(self.law, "delivered", None):
            of_law = tell(situation, command, command.acceleration if delivered is None else delivered, of_law)
        if self._listener:
            self._listener(situation, command, delivered)
        return action, command.failed, Parts(of_estimator, of_reference, of_law, of_allocator)

    def _first_hold(self, plain: Array) -> Array | int:
        """Only a task whose target moves tells the time. It may then be taken over in the middle of an episode."""
        return np.rint(plain[:, -1] * self._task.steps).clip(0).astype(int) if self._task.target_motion else 0

    def _sense(self, given: Array, estimate: Estimate, last: ControllerState, holds: Array, fresh: Array) -> Sensed:
        """From the observations as they were `given`, raw or plain."""
        task = self._task
        actions = last.actions * ~fresh[:, None, None]
        readings = None
        if given.shape[1] > self._layout.estimated:
            readings = self._layout.readings(given)
            actions[:, -1] = readings.last_action * ~fresh[:, None]
        elif self.observe == "raw":
            readings = recover_readings(task, self._layout.decode(last.observation), estimate, fresh, actions[:, -1])
        time = holds * task.hold
        phase = np.outer(time, task.carriers) if task.orbit else estimate.carrier_phase
        return Sensed(estimate, readings, actions, time, phase, fresh)

    def _energy_of_last(self, sensed: Sensed) -> Array:
        """(lanes,) what the last action takes in the hold in which it acts [J]."""
        dynamics = self._actuators.model.dynamics
        return dynamics.energy(dynamics.waves(sensed.actions[:, -1], sensed.phase, self._task.delay - 1)).sum(axis=1)


class FeedbackController(Controller):
    """One whose law alone remembers anything, and knows neither the time nor past actions. Its `state` is that memory.

    Such a loop is simple enough to bound, so it declares what its law does.

    Attributes:
        rates, state_space: Those of the law, or None.
    """

    @property
    def rates(self) -> Any:
        return getattr(self.law, "rates", None)

    @property
    def state_space(self) -> Any:
        return getattr(self.law, "state_space", None)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        """See `Policy`."""
        shape, plain, fresh = as_batch(observation, self._layout, None, episode_start)
        estimate = self._layout.decode(plain)
        unknown = np.zeros((len(plain), 0))
        sensed = Sensed(estimate, None, actions=unknown, time=unknown, phase=estimate.carrier_phase, fresh=fresh)
        action, _, memory = self._act(sensed, np.array(math.inf), Parts(law=state))
        return action.reshape(*shape, -1), memory.law
