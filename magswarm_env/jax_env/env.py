"""One episode's loop as pure functions of its state, which is also Gymnasium's `FuncEnv`."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium.experimental.functional import FuncEnv
from gymnasium.spaces import Box

from magswarm_env.base.arrays import AnyArray, clip
from magswarm_env.base.checks import InputError, choose, require_shape
from magswarm_env.differentiable.backends import Backend
from magswarm_env.differentiable.holds import Holds
from magswarm_env.differentiable.integrator import States
from magswarm_env.jax_env.drawing import draw
from magswarm_env.jax_env.judging import Judge, Judgement
from magswarm_env.jax_env.observing import Filtered, Observer
from magswarm_env.jax_env.sensing import Noise, Sensors, only_lane, with_lane
from magswarm_env.jax_env.timetable import Timetable
from magswarm_env.jax_env.vector import FunctionalVectorEnv
from magswarm_env.loop.estimate import Estimate
from magswarm_env.loop.estimator import LIMIT
from magswarm_env.loop.marks import REWARDS
from magswarm_env.loop.observation import ObservationLayout
from magswarm_env.loop.rules import HORIZON, RUNNING
from magswarm_env.normalisation import Normaliser
from magswarm_env.simulator.draws import Draws
from magswarm_env.simulator.state import State, to_state
from magswarm_env.tasks import Task
from magswarm_env.tasks.disturbances.disturbance import Conditions
from magswarm_env.tasks.sensors.sensor import Measurement


class EnvState(NamedTuple):
    """All of one episode, as a tree of arrays. Only the first two fields are public.

    Attributes:
        steps: Holds done.
        parameters: The hidden ones, as `Model` takes them.
        queue: (delay, ...) the amplitudes that wait, the oldest first.
        given: What the sensors gave last.
    """

    steps: AnyArray
    parameters: Conditions
    key: AnyArray
    bodies: States
    draws: Draws
    queue: AnyArray
    charge: AnyArray
    given: Measurement
    filtered: Filtered
    observation: AnyArray
    reward: AnyArray
    info: dict[str, AnyArray]


class Step(NamedTuple):
    state: EnvState
    observation: AnyArray
    reward: AnyArray
    terminated: AnyArray
    truncated: AnyArray
    info: dict[str, AnyArray]


class FunctionalEnv(FuncEnv[EnvState, AnyArray, AnyArray, AnyArray, AnyArray, None, None]):
    """Made by `magswarm_env.functional`. It has JAX's default precision.

    Attributes:
        task: With the options applied.
        observation_names: As in the compiled env.
        level: None, or what turns an `Estimate` and a learner's action into the env's.
    """

    level: Callable[[Estimate, AnyArray], AnyArray] | None = None

    def __init__(self, task: Task, backend: Backend, observe: Any, reward: str, substeps: int | None) -> None:
        if task.randomised:
            raise InputError(f"the functional env cannot draw the range of {task.randomised[0].key}: leave it out")
        super().__init__()
        self.task = task
        self.observation_names = ObservationLayout(task, observe).names
        self.observation_space = Box(-LIMIT, LIMIT, (len(self.observation_names),), jnp.result_type(float).type)
        self.action_space = Box(-1, 1, (task.action_size,), np.float32)
        self._backend = backend
        self._raw = observe == "raw"
        self._holds = Holds(task, backend, substeps)
        self._timetable = Timetable(task)
        self._sensors = Sensors(task, backend, self._timetable.most_readings)
        self._observer = Observer(task)
        self._judge = Judge(task, choose("reward", reward, REWARDS))
        self._normaliser = Normaliser(task) if task.normalisation else None
        self._compile()
        if task.disturbances or task.extra_sensors or task.starts:  # so that a plug-in is refused at once
            jax.eval_shape(
                lambda key: self._disturbed(state := self._reset(key)[0], self._idle, state.steps), jax.random.key(0)
            )

    def _compile(self) -> None:
        self._compiled_reset = jax.jit(self._reset)
        self._compiled_step = jax.jit(self._step)

    def with_level(self, level: Callable[[Estimate, AnyArray], AnyArray], entries: int) -> Self:
        """A copy whose actions have so many `entries`, and go through that `level`."""
        if self.level:
            raise InputError("this wrapper needs the env's own actions, and this env has another level")
        other = copy.copy(self)
        other.level = level
        other.action_space = Box(-1, 1, (entries,), np.float32)
        other._compile()
        return other

    def reset(self, key: AnyArray) -> tuple[EnvState, AnyArray]:
        """The state and the observation at the start of the episode that `key` stands for."""
        return self._compiled_reset(key)

    def step(self, state: EnvState, action: AnyArray) -> Step:
        """One hold. An episode that has ended stays as it is, and gets no more reward."""
        action = jnp.asarray(action, float)
        require_shape("action", action.shape, self.action_space.shape or ())
        require_shape("the state's steps, which `jax.vmap` takes in batches,", state.steps.shape, ())
        return self._compiled_step(state, action)

    def true_state(self, state: EnvState) -> State:
        """As `env.unwrapped.state` has it, and as `Model` takes it."""
        return to_state(state.bodies, state.steps * self.task.hold, state.charge)

    def estimate(self, state: EnvState) -> Estimate:
        """What the observation says of the bodies' motion, in SI."""
        times = self._timetable.moment(state.steps), self._timetable.swing(state.steps)
        return self._observer.estimate(state.filtered, state.bodies["wheel"], *times)

    def vector(self, num_envs: int) -> FunctionalVectorEnv:
        """A Gymnasium vector env of JAX's arrays, which starts new episodes by itself."""
        return FunctionalVectorEnv(self, num_envs)

    @property
    def _idle(self) -> AnyArray:
        return jnp.zeros(self._holds.actions.shape)

    def _reset(self, key: AnyArray) -> tuple[EnvState, AnyArray]:
        for_draws, key = jax.random.split(key)
        bodies, parameters, draws = draw(self.task, for_draws, self._backend)
        steps = jnp.zeros((), jnp.int32)
        still = bodies | {"velocity": 0 * bodies["velocity"]}  # nothing moves before the first hold
        noise = self._sensors.noise(key, steps)
        plain = self._sensors.plain(noise, self._timetable.moment(steps), still, still)
        given = self._sensors.extra(noise, steps, bodies, draws, plain, plain)
        queue = jnp.zeros((self.task.delay, *self._idle.shape))
        charge = jnp.asarray(self.task.batteries) if self.task.has_batteries else None
        info = {"is_success": jnp.array(False), "accurate": jnp.array(True)}
        parts = steps, parameters, key, bodies, draws, queue, charge, given, self._observer.first(given)
        state = self._reported(EnvState(*parts, None, None, info), noise, self._idle, jnp.zeros(()))
        return state, state.observation

    def _disturbed(self, state: EnvState, amplitudes: AnyArray, steps: AnyArray) -> tuple[AnyArray, Conditions]:
        """For a batch of one lane."""
        return self._holds.disturbed(*with_lane((state.bodies, amplitudes, steps, state.parameters, state.draws)))

    def _step(self, state: EnvState, action: AnyArray) -> Step:
        holds = self._holds
        if self.level:
            action = self.level(self.estimate(state), action)
        steps = jnp.minimum(state.steps + 1, self.task.steps)
        moment = self._timetable.moment(steps)
        newest = holds.amplitudes(action[None])
        line = jnp.concatenate([state.queue, newest])
        supply = only_lane(holds.supply(*with_lane((line[0], moment.phase, state.charge))))
        has_ended = state.info["ending"] != RUNNING
        amplitudes, conditions = self._disturbed(state, supply.amplitudes, steps)
        motion = holds.integrator.advance(
            with_lane(state.bodies), amplitudes, moment.phase[None], conditions, has_ended[None]
        )
        bodies, _, accurate = only_lane(motion)

        noise = self._sensors.noise(state.key, steps)
        plain = self._sensors.plain(noise, moment, state.bodies, bodies)
        given = self._sensors.extra(noise, steps, bodies, state.draws, plain, state.given)
        filtered = self._observer.filtered(state.filtered, given, moment, self._timetable.swing(steps))
        after = state._replace(steps=steps, bodies=bodies, queue=line[1:], charge=supply.charge)
        after = after._replace(given=given, filtered=filtered, info=state.info | {"accurate": accurate})
        after = self._reported(after, noise, newest[0] if self.task.delay else supply.amplitudes, supply.power.sum())
        stays = state._replace(reward=0 * state.reward)
        state = jax.tree.map(lambda old, new: jnp.where(has_ended, old, new), stays, after)
        ending = state.info["ending"]
        return Step(state, state.observation, state.reward, ending > HORIZON, ending == HORIZON, state.info)

    def _reported(self, state: EnvState, noise: Noise, last_amplitudes: AnyArray, power: AnyArray) -> EnvState:
        """With its observation, its reward and its info."""
        task = self.task
        moment, swing = self._timetable.moment(state.steps), self._timetable.swing(state.steps)
        links = self._sensors.links(noise)
        observation = self._observer.estimates(self.estimate(state), state.charge, links, moment)
        touching = self._holds.integrator.touching(state.bodies["position"][None])[0]
        judgement = self._judge(state.bodies, state.steps, swing, power, touching, state.info["is_success"])
        info = dict(zip(Judgement._fields[1:], judgement[1:], strict=True), accurate=state.info["accurate"])
        if self._normaliser:
            observation, more = self._normaliser.forward(observation, state.steps * jnp.asarray(task.hold, float))
            observation, info = clip(observation, -LIMIT, LIMIT), info | more
        if self._raw:
            last_action = self._holds.actions.action(last_amplitudes)
            observation = jnp.append(observation, self._observer.readings(state.given, moment, swing, last_action))
        return state._replace(observation=observation, reward=judgement.reward, info=info)

    # Gymnasium's functional interface. The state has its own key, so only `initial` uses `rng`.

    def initial(self, rng: AnyArray, params: None = None) -> EnvState:
        return self.reset(rng)[0]

    def transition(self, state: EnvState, action: AnyArray, rng: AnyArray, params: None = None) -> EnvState:
        return self.step(state, action).state

    def observation(self, state: EnvState, rng: AnyArray, params: None = None) -> AnyArray:
        return state.observation

    def reward(self, state: EnvState, action: Any, next_state: EnvState, rng: Any, params: None = None) -> AnyArray:
        return next_state.reward

    def terminal(self, state: EnvState, rng: AnyArray, params: None = None) -> AnyArray:
        return state.info["ending"] > HORIZON

    def state_info(self, state: EnvState, params: None = None) -> dict[str, AnyArray]:
        return dict(state.info)

    def transition_info(
        self, state: EnvState, action: Any, next_state: EnvState, params: None = None
    ) -> dict[str, Any]:
        return dict(next_state.info)
