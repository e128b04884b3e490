"""Run a policy on seeded episodes and measure what the certificates need."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from baselines import Rates
from hardware_env import LinkError, RigError
from hardware_env._user_code import describe
from leaderboards._contraction import departures, largest
from leaderboards._results import Episode
from leaderboards._rig import RigLane
from magswarm_env import MagSwarmVectorEnv, Task
from magswarm_env._checks import Array, real_array

_MOST_LANES, _MOST_BODIES = 1024, 20_000
_SAMPLES_A_RIPPLE = 16

# Called with the number of episodes done since the last call, which may be a fraction.
Progress = Callable[[float], object]


def steady_step(task: Task) -> int:
    """Holds before the last quarter of the horizon, over which the steady error is taken."""
    return task.steps * 3 // 4


def budget_step(task: Task) -> int:
    """Holds before the second half, over which a contraction budget applies."""
    return task.steps // 2


def hold_parts(task: Task) -> int:
    """Into how many parts the judge cuts a hold, to see the ripple between two steps."""
    ripples = max(task.carriers) * task.hold / math.pi if task.fidelity == "resolved" else 0
    return min(max(2, math.ceil(_SAMPLES_A_RIPPLE * ripples - 1e-9)), 1024)


@dataclass
class Outcome:
    """One episode and, if rates were given, its `departures` (position|attitude, 3) over the second half."""

    episode: Episode
    departures: Array


@dataclass
class History:
    """Each step of one episode: errors (position [m], attitude [rad]) and amplitudes [A·m²].

    `vectors` has the errors with their signs: (edges + n, 3), each edge's position and then each body's attitude.
    """

    errors: list[Array] = field(default_factory=list)
    amplitudes: list[Array] = field(default_factory=list)
    vectors: list[Array] = field(default_factory=list)
    actions: list[Array] = field(default_factory=list)


class _BatchFault(Exception):
    """The policy failed on a batch as a whole, so it is not known which episode is to blame."""


class _Run:
    """One batch of episodes in lockstep. A batch of one shows the policy unbatched observations."""

    def __init__(self, task: Task, policy: Any, seeds: Sequence[int], rates: Rates | None, rig: RigLane | None) -> None:
        self.task, self.policy, self.seeds, self.rates = task, policy, seeds, rates
        self.env = rig or MagSwarmVectorEnv(task, len(seeds))
        self.live = np.ones(len(seeds), bool)
        self.endings: dict[int, tuple[str, str | None]] = {}
        self.steady, self.departures = np.zeros((len(seeds), 2)), np.zeros((len(seeds), 2, 3))
        self.energy, self.steps = np.zeros(len(seeds)), np.zeros(len(seeds), int)
        self.state = None
        self.parts = hold_parts(task)
        self.kinds = [kind for kind, free in enumerate((task.slides, task.turns)) if free.any()]

    def end(self, lane: Any, reason: str, cause: str | None = None) -> None:
        self.live[lane], self.endings[lane] = False, (reason, cause)

    def act(self, observation: Array, first: bool) -> Array:
        lanes, entries = shape = self.env.action_space.shape or ()
        try:
            if not hasattr(self.policy, "predict"):
                action = self.policy(observation[0])
            else:
                seen, start = observation[0] if lanes == 1 else observation, np.full(lanes, first)
                answer = self.policy.predict(seen, state=self.state, episode_start=start, deterministic=True)
                if not isinstance(answer, tuple | list) or len(answer) != 2:
                    raise TypeError(f"predict must return (action, state), got {type(answer).__name__}")
                action, self.state = answer
            unbatched = lanes == 1 and np.shape(action) != shape
            action = real_array("the action", action, (entries,) if unbatched else shape).reshape(shape)
        except (Exception, SystemExit) as error:
            if lanes > 1:
                raise _BatchFault from error
            self.end(0, "policy_fault", describe(error))
            return np.zeros(shape)
        if not np.isfinite(action).all():
            for lane in np.flatnonzero(self.live & ~np.isfinite(action).all(axis=1)):
                self.end(lane, "policy_fault", "the action holds NaN or infinity")
        action[~self.live] = 0.0
        return action

    def measure(self, step: int) -> None:
        """Look inside hold number `step`, counted from 0."""
        steady, budgeted = step >= steady_step(self.task), self.rates and step >= budget_step(self.task)
        if not (steady or budgeted) or not self.live.any():
            return
        lanes = np.flatnonzero(self.live)
        errors = self.env._trace(lanes, self.parts)
        for kind in self.kinds:
            if steady:
                self.steady[lanes, kind] = np.maximum(self.steady[lanes, kind], largest(errors[kind]))
            if self.rates:
                found = departures(errors[kind], self.task.hold / self.parts, *self.rates._of(kind))
                kept = slice(3 if step == budget_step(self.task) else 1)
                self.departures[lanes, kind, kept] = np.maximum(self.departures[lanes, kind, kept], found[:, kept])

    def play(self, progress: Progress, history: History | None) -> list[Outcome]:
        total, shown = self.task.steps, 0.0
        try:
            observation, info = self.env.reset(seed=self.seeds)
            for step in range(total):
                action = self.act(observation, step == 0)
                if not self.live.any():
                    break
                observation, _, failed, _, info = self.env.step(action)
                self.energy += self.live * info["power"]
                self.steps += self.live
                if history is not None:
                    history.errors.append(np.array([info["position_error"][0], info["attitude_error"][0]]))
                    history.amplitudes.append(self.env._batch.amplitudes[0].copy())
                    history.actions.append(action[0])
                    history.vectors.append(np.vstack([each[0, -1] for each in self.env._trace(np.arange(1), 1)]))
                if failed.any():
                    for lane in np.flatnonzero(failed & self.live):
                        self.end(lane, info["reason"][lane])
                    if not self.live.any():
                        break
                self.measure(step)
                if step % 16 == 15:
                    progress(16 * len(self.seeds) / total)
                    shown += 16 * len(self.seeds) / total
        except _BatchFault:
            progress(-shown)
            raise
        except RigError as error:
            self.end(0, "link_lost" if isinstance(error, LinkError) else "rig_fault", describe(error))
        finally:
            if isinstance(self.env, RigLane):
                self.env.stop()
        progress(len(self.seeds) - shown)
        return [Outcome(self.episode(lane), self.departures[lane]) for lane in range(len(self.seeds))]

    def episode(self, lane: int) -> Episode:
        reason, cause = self.endings.get(lane, ("horizon", None))
        position, attitude = self.steady[lane] if self.live[lane] else (None, None)
        return Episode(
            seed=self.seeds[lane],
            steps=int(self.steps[lane]),
            ending=reason,
            cause=cause,
            position_error=position,
            attitude_error=attitude,
            mean_power=self.energy[lane] / max(self.steps[lane], 1),
        )


def run_episodes(
    task: Task,
    policy: Any,
    seeds: Sequence[int],
    rates: Rates | None = None,
    progress: Progress = lambda done: None,
    history: History | None = None,
    rig: RigLane | None = None,
) -> list[Outcome]:
    """One episode for each seed. The outcomes do not depend on how they are batched.

    A policy with `predict` gets batches. If it fails on one, those episodes are run again singly, so
    that it loses only the ones that it fails. A plain function always gets one episode at a time.

    On a `rig` episodes run one by one. One that the rig stops or cannot start is a failure, and a lost link
    makes it the last.
    """
    size = min(_MOST_LANES, _MOST_BODIES // len(task.bodies)) if hasattr(policy, "predict") and rig is None else 1
    outcomes: list[Outcome] = []
    for first in range(0, len(seeds), size):
        batch = seeds[first : first + size]
        try:
            outcomes += _Run(task, policy, batch, rates, rig).play(progress, history)
        except _BatchFault:
            for seed in batch:
                outcomes += _Run(task, policy, [seed], rates, rig).play(progress, history)
        if outcomes[-1].episode.ending == "link_lost":
            break
    return outcomes
