"""Run a policy on seeded episodes and measure what the certificates need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hardware_env import LinkError, RigError
from hardware_env._user_code import describe
from leaderboards.judge.budget import BudgetMeter, largest
from leaderboards.judge.calls import Caller, PolicyFault
from leaderboards.judge.rig import RigLane
from leaderboards.results.bounds import free_kinds
from leaderboards.results.result import Episode
from leaderboards.results.windows import budget_step, curve_stride, hold_parts, steady_step
from magswarm_env import MagSwarmVectorEnv, Task
from magswarm_env._checks import Array, Frozen

_MOST_LANES, _MOST_BODIES = 1024, 20_000

# Called with the number of episodes done since the last call, which may be a fraction.
Progress = Callable[[float], object]


class Outcome(Frozen):
    """An episode, and what else was asked of it.

    Attributes:
        curve: (points, position|attitude) as in `Curve`, up to a failure.
        measures: (position|attitude, `budget.MEASURES`) over the second half.
        stopped: Whether the policy hung or crashed in it, which ends the row.
    """

    episode: Episode
    curve: tuple[tuple[float, float], ...] = ()
    measures: tuple[tuple[float, ...], ...] = ()
    stopped: bool = False


def stopped_outcome(seed: int, cause: str | None) -> Outcome:
    """The failure of an episode in which the policy was stopped, or which came after that."""
    unmeasured: dict[str, Any] = {"position_error": None, "attitude_error": None, "mean_power": 0.0}
    return Outcome(episode=Episode(seed=seed, steps=0, ending="policy_fault", cause=cause, **unmeasured), stopped=True)


@dataclass
class History:
    """Each step of one episode: errors (position [m], attitude [rad]) and amplitudes [A·m²].

    `vectors` has the errors with their signs: (edges + n, 3), each edge's position and then each body's attitude.
    """

    errors: list[Array] = field(default_factory=list)
    amplitudes: list[Array] = field(default_factory=list)
    vectors: list[Array] = field(default_factory=list)
    actions: list[Array] = field(default_factory=list)


@dataclass(frozen=True)
class Setup:
    """How episodes are run, and what is kept of them.

    Attributes:
        timeout: For each call of the policy [s].
        curves_below: Seeds under this keep their curves.
        budget: Whether to measure the departures from the policy's declared law.
        history: Gets the first lane's steps.
        rig: Stands in for the simulator.
        progress: See `Progress`.
    """

    timeout: float | None = None
    curves_below: int = 0
    budget: bool = False
    history: History | None = None
    rig: RigLane | None = None
    progress: Progress = lambda done: None


class Run:
    """One batch of episodes in lockstep. If the policy fails on a batch of several, `play` raises its `PolicyFault`."""

    def __init__(self, task: Task, policy: Any, seeds: Sequence[int], setup: Setup) -> None:
        lanes, self._task, self._seeds, self._setup = len(seeds), task, seeds, setup
        self.env = setup.rig or MagSwarmVectorEnv(task, lanes)
        self._caller = Caller(policy, task.action_size, setup.timeout)
        self._meter = BudgetMeter(task, policy, self.env) if setup.budget else None
        self._live, self._endings = np.ones(lanes, bool), dict[int, tuple[str, str | None]]()
        self._steady, self._energy, self._steps = np.zeros((lanes, 2)), np.zeros(lanes), np.zeros(lanes, int)
        self._parts, self._kinds, self._stride = hold_parts(task), free_kinds(task), curve_stride(task)
        self._curves = np.zeros((-(-task.steps // self._stride), 2, lanes))
        self._shown = 0.0

    def play(self, observation: Array | None = None) -> list[Outcome]:
        """From the seeds' starts, or from a first `observation` of `env` as it stands."""
        try:
            observation = self.env.reset(seed=self._seeds)[0] if observation is None else observation
            for step in range(self._task.steps):
                observation = self._step(step, observation)
                if not self._live.any():
                    break
        except PolicyFault as fault:
            if len(self._seeds) > 1:
                self._show(0.0)
                raise
            if fault.overdue:
                self._show(1.0)
                return [stopped_outcome(self._seeds[0], str(fault))]
            self._end(0, "policy_fault", str(fault))
        except RigError as error:
            self._end(0, "link_lost" if isinstance(error, LinkError) else "rig_fault", describe(error))
        finally:
            if self._setup.rig:
                self._setup.rig.stop()
        self._show(1.0)
        return [self._outcome(lane) for lane in range(len(self._seeds))]

    def _step(self, step: int, observation: Array) -> Array:
        """Run hold number `step`, counted from 0."""
        seen = observation.copy() if self._meter else observation  # the policy may write into its own
        action, live = self._caller(observation), self._live
        if self._setup.rig:
            self._setup.rig.durations.append(self._caller.duration)
        if not np.isfinite(action).all():
            for lane in np.flatnonzero(live & ~np.isfinite(action).all(axis=1)):
                self._end(lane, "policy_fault", "the action holds NaN or infinity")
            if not live.any():
                return observation
        action[~live] = 0.0
        observation, _, failed, _, info = self.env.step(action)
        self._energy += live * info["power"]
        self._steps += live
        errors, point = (info["position_error"], info["attitude_error"]), self._curves[step // self._stride]
        np.maximum(point, errors, out=point)
        if (history := self._setup.history) is not None:
            history.errors.append(np.array(errors)[:, 0])
            history.amplitudes.append(self.env._batch.amplitudes[0].copy())
            history.actions.append(action[0])
            history.vectors.append(np.vstack([each[0, -1] for each in self.env._trace(np.arange(1), 1)]))
        if failed.any():
            for lane in np.flatnonzero(failed & live):
                self._end(lane, info["reason"][lane])
        self._look_inside(step, seen)
        if step % 16 == 15:
            self._show((step + 1) / self._task.steps)
        return observation

    def _look_inside(self, step: int, seen: Array) -> None:
        steady, meter = step >= steady_step(self._task), self._meter if step >= budget_step(self._task) else None
        if not (steady or meter) or not self._live.any():
            return
        lanes = np.flatnonzero(self._live)
        errors = self.env._trace(lanes, self._parts)
        for kind in self._kinds if steady else ():
            self._steady[lanes, kind] = np.maximum(self._steady[lanes, kind], largest(errors[kind]))
        if meter:
            meter.measure(step, lanes, errors, seen[lanes])

    def _end(self, lane: Any, reason: str, cause: str | None = None) -> None:
        self._live[lane], self._endings[lane] = False, (reason, cause)

    def _show(self, share: float) -> None:
        self._setup.progress((share - self._shown) * len(self._seeds))
        self._shown = share

    def _outcome(self, lane: int) -> Outcome:
        (reason, cause), steps, whole = self._endings.get(lane, ("horizon", None)), self._steps[lane], self._live[lane]
        position, attitude = self._steady[lane] if whole else (None, None)
        episode = Episode(
            seed=self._seeds[lane],
            steps=int(steps),
            ending=reason,
            cause=cause,
            position_error=position,
            attitude_error=attitude,
            mean_power=self._energy[lane] / max(steps, 1),
        )
        points = len(self._curves) if whole else max(steps - 1, 0) // self._stride
        curve = self._curves[:points, :, lane].tolist() if episode.seed < self._setup.curves_below else ()
        measures = self._meter.found[lane].tolist() if self._meter and whole else ()
        return Outcome(episode=episode, curve=curve, measures=measures)


def run_episodes(task: Task, policy: Any, seeds: Sequence[int], setup: Setup | None = None) -> list[Outcome]:
    """One episode for each seed. The outcomes do not depend on how they are batched.

    A policy with `predict` gets batches. If it fails on one, those episodes are run again singly, so that it loses only
    the ones that it fails. A plain function always gets one episode at a time, and so does a rig. An episode in which
    the policy is stopped, or the link is lost, is the last.
    """
    setup, outcomes = setup or Setup(), list[Outcome]()
    size = min(_MOST_LANES, _MOST_BODIES // len(task.bodies)) if hasattr(policy, "predict") and not setup.rig else 1
    batches = [seeds[first : first + size] for first in range(0, len(seeds), size)][::-1]
    while batches and not (outcomes and (outcomes[-1].stopped or outcomes[-1].episode.ending == "link_lost")):
        batch = batches.pop()
        try:
            outcomes += Run(task, policy, batch, setup).play()
        except PolicyFault:
            batches += [[seed] for seed in reversed(batch)]
    return outcomes
