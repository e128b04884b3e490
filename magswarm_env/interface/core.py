"""What the single and the vector environment have in common."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from magswarm_env.base.checks import Array, InputError, choose, whole_number
from magswarm_env.interface.breakdown import Breakdown
from magswarm_env.interface.layers import with_note
from magswarm_env.interface.privileged import Privileged
from magswarm_env.interface.registration import (
    NO_TIME_LIMIT,
    GivenTask,
    given_task,
    limit_asked,
    running_make,
    true_spec,
)
from magswarm_env.interface.released import is_released, released_episodes, with_marks, with_new_fields
from magswarm_env.loop.batch import Batch
from magswarm_env.loop.marks import REWARDS, Reward
from magswarm_env.loop.observation import Estimate, ObservationLayout
from magswarm_env.loop.plant import Plant
from magswarm_env.loop.readings import OBSERVE, Observe, Readings
from magswarm_env.simulator.plant import Simulator
from magswarm_env.simulator.randomised import RandomisedSimulator
from magswarm_env.simulator.state import State, checked_start, to_state
from magswarm_env.tasks import Task

if TYPE_CHECKING:
    from magswarm_env.render.painter import Painter

_MOST_BODIES = 2**21  # in all lanes together
_MOST_STEPS = 2**62  # the kernels count in 64 bits


@dataclass(frozen=True)
class Snapshot:
    """All that is needed to replay from one moment. Its contents are not public, nor a file format."""

    _task: Task
    _lanes: int
    _contents: tuple[Array, ...]
    _observe: Observe = "estimates"

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        if "_owner" in attributes:  # as the first release pickled it
            task, lanes, _ = attributes["_owner"]
            attributes = {"_task": task, "_lanes": lanes, "_contents": attributes["_contents"]}
        vars(self).update(attributes)


class FixedTask:
    """Shows the task that an env or a wrapper was built for, and refuses another."""

    _task: Task

    @property
    def task(self) -> Task:
        return self._task

    @task.setter
    def task(self, task: Task) -> None:
        raise InputError("an env's task is fixed when it is made: make another, with gymnasium.make(id, task=...)")


class Core(FixedTask):
    """A task, the loop and the simulator under it.

    Attributes:
        task: The nominal task, with the options applied.
        observation_names: One name for each entry of an observation.
        reward: "dense" or "steady".
    """

    metadata: dict[str, Any]
    np_random: np.random.Generator
    render_mode: str | None
    _spec: EnvSpec | None = None
    _breakdown: Breakdown | None = None

    def _build(
        self,
        task: GivenTask,
        size: int,
        render_mode: str | None,
        numeric_info: bool,
        options: dict[str, Any],
        observe: Observe = "estimates",
        reward: Reward = "dense",
        privileged_info: bool = False,
        detailed_info: bool = False,
    ) -> None:
        if render_mode is not None:
            choose("render_mode", render_mode, self.metadata["render_modes"])
        flags = {"numeric_info": numeric_info, "privileged_info": privileged_info, "detailed_info": detailed_info}
        for name, flag in flags.items():
            if flag not in (True, False):
                raise InputError(f"{name} must be True or False, got {flag!r}")
        self.reward = choose("reward", reward, REWARDS)
        choose("observe", observe, OBSERVE)
        self._task = given_task(task, options)
        whole_number(f"num_envs for {len(self.task.bodies)} bodies", size, 1, _MOST_BODIES // len(self.task.bodies))
        self._batch = Batch(self.task, self._make_plant(size), self.task.steps, observe, reward)
        self._privileged = self._make_privileged() if privileged_info else None
        self._breakdown = self._make_breakdown() if detailed_info else None
        self.observation_names = self._batch.layout.names
        self.render_mode = render_mode
        self.metadata = dict(self.metadata)  # Gymnasium 1.1's vector envs write their autoreset mode into it
        self._numeric_info = numeric_info
        self._started = False
        self._painters: dict[int, Painter] = {}

    @property
    def observe(self) -> Observe:
        """What an observation holds: "estimates", or "raw" for the readings too."""
        return self._batch.layout.observe

    def _lane_action_space(self) -> Box:
        """A raw env's says so, since a model's width alone may not tell readings from stacked frames."""
        space = Box(-1, 1, (self.task.action_size,), np.float32)
        return with_note(space, {"observe": "raw"}) if self.observe == "raw" else space

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        if is_released(attributes):
            self._rebuild_released()

    def _rebuild_released(self) -> None:
        """Go on from where an env of the first release was pickled. Only the trails in its pictures start anew."""
        attributes = vars(self)
        episodes = released_episodes(attributes)
        self._spec = attributes.pop("spec", None)
        self._build(attributes.pop("task"), episodes.lanes, self.render_mode, numeric_info=False, options={})
        self._limit_episodes(episodes.horizon)
        self._overwrite_memory(episodes.memory, "the pickled env")
        self._started = episodes.started

    def _limit_episodes(self, max_episode_steps: int | None) -> None:
        """Truncate after this many steps, if it is a limit, and not at the task's horizon."""
        if max_episode_steps not in (None, NO_TIME_LIMIT):
            self._batch.horizon = min(whole_number("max_episode_steps", max_episode_steps, 1), _MOST_STEPS)

    @property
    def spec(self) -> EnvSpec | None:
        """How Gymnasium made the env. `gymnasium.make` sets it, which is when the env learns of its time limit."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        call = running_make()
        # Under an entry point's own wrappers, a step of the `TimeLimit` need not be a step of this env.
        if spec is not None and call.get("env", self) is self:
            self._limit_episodes(limit_asked(call))
            spec = true_spec(spec, self._batch.horizon)
        self._spec = spec

    def _make_plant(self, size: int) -> Plant:
        self._simulator = (RandomisedSimulator if self.task.randomised else Simulator)(self.task, size)
        return self._simulator

    def _make_privileged(self) -> Privileged:
        return Privileged(self.task, self._batch, self._simulator)

    def _make_breakdown(self) -> Breakdown:
        return Breakdown(self)

    def _further_info(self) -> dict[str, Array]:
        """What `privileged_info` and `detailed_info` add, for all lanes."""
        further = self._breakdown.info() if self._breakdown else {}
        return {"privileged_state": self._privileged(), **further} if self._privileged else further

    @property
    def axis_names(self) -> tuple[str, ...]:
        """One for each entry of `info["axis_error"]`, such as "position_error[0-1].x"."""
        plain = ObservationLayout(self.task.model_copy(update={"normalisation": None})).names
        return tuple(name for name in plain if name.startswith(("position_error", "attitude_error")))

    @property
    def privileged_names(self) -> tuple[str, ...]:
        """One for each entry of `info["privileged_state"]`; none without `privileged_info`."""
        return self._privileged.names if self._privileged else ()

    def _reset(self, lanes: Array, seeds: list[int | None], options: dict[str, Any] | None) -> None:
        start = checked_start(self.task, options, lanes, len(self._batch.lanes))
        for lane, seed in zip(lanes, seeds, strict=True):
            if seed is not None or not self._started:
                self._simulator.seed(lane, int(self.np_random.integers(2**63)) if seed is None else seed)
        self._batch.restart(lanes)
        self._simulator.place(lanes, start)
        self._batch.step(lanes=lanes)
        self._started = True

    def _shown(self, observation: Array, info: dict[str, Any]) -> tuple[Array, dict[str, Any]]:
        """What the loop gave, in orbital coordinates if the task asks for them."""
        if self._task.normalisation is None:
            return observation, info
        time = self._batch.steps.reshape(observation.shape[:-1]) * self.task.hold
        return self._batch.layout.normalise(observation, time, info)

    def _require_start(self, what: str) -> None:
        if not self._started:
            raise ResetNeeded(f"call reset() before {what}")

    def _state(self, lanes: int | slice) -> State:
        self._require_start("reading the state")
        batch = self._batch
        charge = batch.batteries.charge[lanes] if batch.batteries else None
        return to_state(self._simulator.path[lanes, 1], batch.steps[lanes] * self.task.hold, charge)

    def _paint(self, lane: int, state: State) -> Array:
        from magswarm_env.render.painter import Painter

        batch = self._batch
        painter = self._painters[lane] = self._painters.get(lane) or Painter(self.task)
        return painter.paint(
            state, batch.amplitudes[lane, :, : len(self.task.carriers)], batch.report[lane], batch.power[lane]
        )

    def decode(self, observation: ArrayLike) -> Estimate:
        """One observation, or a batch of them, in SI units."""
        return self._batch.layout.decode(observation)

    def readings(self, observation: ArrayLike) -> Readings:
        """The sensors' own readings in one raw observation, or a batch of them, in SI units."""
        return self._batch.layout.readings(observation)

    def _memory(self) -> tuple[Array, ...]:
        return *self._batch.memory(), *self._simulator.memory(), self._batch.marks

    def _overwrite_memory(self, saved: tuple[Array, ...], source: str) -> None:
        memory = self._memory()
        saved = with_marks(tuple(map(with_new_fields, saved)), memory)
        if [(array.shape, array.dtype) for array in saved] != [(array.shape, array.dtype) for array in memory]:
            raise InputError(f"{source} is from a version of magswarm that kept another state: replay it from its seed")
        for array, values in zip(memory, saved, strict=True):
            array[...] = values
        self._simulator.recall()

    def snapshot(self) -> Snapshot:
        """The state, hidden parameters, estimator, delay line and random streams, for `restore`."""
        self._require_start("snapshot()")
        contents = tuple(array.copy() for array in self._memory())
        return Snapshot(self.task, len(self._batch.lanes), contents, self.observe)

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot of this or an equal environment. Wrappers keep their own state."""
        if not isinstance(snapshot, Snapshot):
            raise InputError(f"restore() takes what snapshot() returned, got {type(snapshot).__name__}")
        if (
            snapshot._task != self.task
            or snapshot._lanes != len(self._batch.lanes)
            or snapshot._observe != self.observe
        ):
            raise InputError("the snapshot is of another task, other options or another number of lanes")
        self._overwrite_memory(snapshot._contents, "the snapshot")
        self._started = True
