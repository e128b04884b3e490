"""The PettingZoo interface: each body is an agent that sees only its own edges."""

import math
from typing import Any, TypeVar

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv  # type: ignore[import-untyped]

from magswarm_env.base.checks import Array, InputError, choose, finite_array
from magswarm_env.env import MagSwarmEnv
from magswarm_env.interface.info import LastAgentInfo
from magswarm_env.tasks import Task

_SLOTS = 4  # neighbours in an observation, unless a body has more
_SLOT = (
    "present",
    "carrier",
    *(f"{name}.{axis}" for name in ("separation", "position_error", "velocity") for axis in "xyz"),
)
_OWN = tuple(f"{name}.{axis}" for name in ("attitude_error", "angular_velocity", "wheel_momentum") for axis in "xyz")
_RAW_SLOT = (*(f"range_error.{axis}" for axis in "xyz"), "range_age", "range_seen")
_RAW_OWN = (*(f"marker_error.{axis}" for axis in "xyz"), "marker_seen")

_Value = TypeVar("_Value")
_ByAgent = dict[str, _Value]
_Infos = _ByAgent[dict[str, Any]]


class MagSwarmParallelEnv(ParallelEnv[str, Array, Array]):
    """Agents "body_0", "body_1", … on one `MagSwarmEnv`. They share its reward and end together.

    An agent's action is its part of the flat one, `(carrier, sin|cos, axis)`, then three wheel torques if any body has
    wheels, and three steady dipoles if any has those. Its observation has one size whatever the number of bodies: see
    `observation_names`. It has its own battery's charge and the Earth's field where the task has them. In a neighbour's
    slot, vectors are the neighbour's less the agent's own, in the units of the task's observation; `separation` is in
    metres, and `carrier` is the edge's index over the count of carriers. With `observe="raw"` there follow the
    readings of its edges, those of its marker, and its own last action.

    Attributes:
        env: The Gymnasium env under it, with the task and the true state.
    """

    metadata: dict[str, Any] = {"name": "magswarm_v0", **MagSwarmEnv.metadata}  # noqa: RUF012

    def __init__(
        self, task: str | Task, render_mode: str | None = None, *, max_episode_steps: int | None = None, **options: Any
    ) -> None:
        self.env = MagSwarmEnv(task, render_mode, **options)
        self.env._limit_episodes(max_episode_steps)
        self.render_mode = render_mode
        task = self.env.task
        self.possible_agents = [f"body_{i}" for i in range(len(task.bodies))]
        self.agents: list[str] = []
        # Each end of each edge takes the next free slot of its body.
        self._ends = ends = task.ends.ravel()
        order = np.argsort(ends, kind="stable")
        self._slot = np.empty(len(ends), int)
        self._slot[order] = np.arange(len(ends)) - np.searchsorted(ends[order], ends[order])
        self._slots = max(_SLOTS, self._slot.max() + 1)
        self._carrier = np.array([[edge.carrier / len(task.carriers)] for edge in task.edges])
        self._wheel = task.wheel_limits[:, 1:]
        shared = [name for name in self.env.observation_names if "_phase" in name or name.startswith("earth_field")]
        self.observation_names: tuple[str, ...] = (
            *(f"neighbour[{i}].{name}" for i in range(self._slots) for name in _SLOT),
            *_OWN,
            *["battery_charge"] * task.has_batteries,
            *shared,
        )
        self._shared = len(shared)
        self._batteries = task.batteries
        self._coils = math.prod(task.action_shape[1:])
        # Which of each agent's entries the flat action has, and where.
        having = [each for each in (self._wheel[:, 0] > 0, task.steady_dipoles > 0) if each.any()]
        size = self._coils + 3 * len(having)
        places = np.arange(len(task.bodies) * size).reshape(-1, size)
        triples = places[:, self._coils :].reshape(len(places), len(having), 3)
        parts = [places[:, : self._coils], *(triples[bodies, i] for i, bodies in enumerate(having))]
        self._places = np.concatenate([part.ravel() for part in parts])
        self._action_shape = places.shape
        if self.env.observe == "raw":
            self.observation_names += (
                *(f"neighbour[{i}].{name}" for i in range(self._slots) for name in _RAW_SLOT),
                *_RAW_OWN,
                *(f"last_action[{entry}]" for entry in range(size)),
            )
        self.state_space = self.env.observation_space
        self._limit = limit = float(self.state_space.high.max())  # type: ignore[attr-defined]
        self.observation_spaces = {a: Box(-limit, limit, (len(self.observation_names),)) for a in self.possible_agents}
        self.action_spaces = {agent: Box(-1, 1, (size,)) for agent in self.possible_agents}

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def render(self) -> Array | None:
        return self.env.render()

    def close(self) -> None:
        self.env.close()

    def state(self) -> Array:
        """The whole observation of the Gymnasium env, for centralised training."""
        self.env._require_start("state()")
        return self._whole.copy()

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[_ByAgent[Array], _Infos]:
        """As `MagSwarmEnv.reset`. PettingZoo's own API test passes an option named "options", which is ignored."""
        options = {name: value for name, value in (options or {}).items() if name != "options"}
        self._whole, info = self.env.reset(seed=seed, options=options)
        self.agents = self.possible_agents.copy()
        return self._local(), {agent: dict(info) for agent in self.agents}

    def step(
        self, actions: dict[str, Array]
    ) -> tuple[_ByAgent[Array], _ByAgent[float], _ByAgent[bool], _ByAgent[bool], _Infos]:
        """Every agent must act. A bad action raises before anything moves."""
        self.env._require_start("step()")
        if not self.agents:
            if actions:
                raise InputError("the episode has ended: call reset() before step()")
            return {}, {}, {}, {}, {}
        for agent in actions.keys() - self.action_spaces.keys():
            choose("agent", agent, self.possible_agents[:20])
        for agent in self.action_spaces.keys() - actions.keys():
            raise InputError(f"no action for {agent}: every agent must act")
        each = np.array(
            [finite_array(f"the action of {a}", actions[a], s.shape) for a, s in self.action_spaces.items()]
        )
        self._whole, reward, terminated, truncated, info = self.env.step(each.ravel()[self._places])
        agents = self.agents
        if terminated or truncated:
            self.agents = []
        rewards = dict.fromkeys(agents, reward)
        terminations = dict.fromkeys(agents, terminated)
        truncations = dict.fromkeys(agents, truncated)
        kind = LastAgentInfo if "reason" in info else dict
        return self._local(), rewards, terminations, truncations, {agent: kind(info) for agent in agents}

    def _in_slots(self, sides: list[Array]) -> Array:
        """(n, slots × values) from (edges, values) as each edge's first body sees them, and as its second does."""
        slots = np.zeros((len(self.possible_agents), self._slots, sides[0].shape[1]))
        slots[self._ends, self._slot] = np.vstack(sides)
        return slots.reshape(len(slots), -1)

    def _local_readings(self) -> list[Array]:
        """Each (n, entries), in the order of `observation_names`."""
        task = self.env.task
        read = self.env.readings(self._whole)
        error = read.position_error / task.length_scale
        age = read.range_age / task.hold
        slots = self._in_slots([np.column_stack([side * error, age, read.range_seen]) for side in (1, -1)])
        last_action = np.zeros(self._action_shape)
        last_action.flat[self._places] = read.last_action
        return [slots, read.attitude_error, read.marker_seen[:, None], last_action]

    def _local(self) -> dict[str, Array]:
        task = self.env.task
        seen = self.env.decode(self._whole)
        vectors = np.hstack(
            [seen.separation, seen.position_error / task.length_scale, seen.velocity / task.speed_scale]
        )
        slots = self._in_slots(
            [np.hstack([np.ones_like(self._carrier), self._carrier, side * vectors]) for side in (1, -1)]
        )
        own = [
            seen.attitude_error,
            seen.angular_velocity / task.spin_scale,
            seen.wheel_momentum / np.where(self._wheel, self._wheel, 1),
        ]
        if seen.charge is not None:  # a body without a battery is always full
            full = np.ones(len(slots))
            own.append(np.divide(seen.charge, self._batteries, out=full, where=self._batteries < math.inf)[:, None])
        estimates = self._whole[: self.env._batch.layout.estimated]
        shared = np.tile(estimates[-self._shared :], (len(slots), 1))
        readings = self._local_readings() if self.env.observe == "raw" else []
        observations = np.hstack([slots, *own, shared, *readings]).clip(-self._limit, self._limit)
        return dict(zip(self.possible_agents, observations.astype(np.float32), strict=True))


def parallel_env(task: str | Task, **options: Any) -> MagSwarmParallelEnv:
    """A PettingZoo `ParallelEnv` for any task, with the options of `gymnasium.make`."""
    return MagSwarmParallelEnv(task, **options)
