"""Run a policy on seeded episodes, and measure them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from pydantic import Field, InstanceOf

from hardware_env import LinkError, RigError
from leaderboards.bounds.budget import BudgetMeter, Budgets
from leaderboards.bounds.items import ItemMeter
from leaderboards.bounds.law import declared_rates
from leaderboards.entries.built import BuiltPolicy
from leaderboards.entries.calls import Caller, PolicyFault
from leaderboards.metrics import METRICS, Metric, metrics_of
from leaderboards.metrics.kinds import Kind
from leaderboards.metrics.metric import Step
from leaderboards.metrics.windows import curve_stride, curve_times, hold_parts
from leaderboards.results.animation import Animation
from leaderboards.results.claims import MOST_BUDGET_SAMPLES, budget_samples
from leaderboards.results.episode import Episode, SteadyErrors, finite
from leaderboards.results.variation import Variation
from leaderboards.run.camera import Camera
from leaderboards.run.rig import RigLane
from leaderboards.run.varied import Peak, PeakMeter, varied_env
from magswarm_env import MagSwarmVectorEnv, ObservationLayout, Task
from magswarm_env.base.checks import Array, Frozen, InputError
from magswarm_env.base.user_code import describe
from magswarm_env.view import View

_MOST_LANES = 1024
# In all lanes of a batch: bodies, error vectors through a hold, and amplitudes with those that wait.
_MOST_BODIES = 20_000
_MOST_SAMPLES = 2**22
_MOST_AMPLITUDES = 2**26

# Called with the number of episodes done since the last call, which may be a fraction.
Progress = Callable[[float], object]


def no_progress(done: float) -> None:
    """For a run that nobody watches."""


@dataclass
class EpisodeLog:
    """Each step of one episode.

    Attributes:
        errors: The largest of each kind, at its end.
        vectors: (edges + n, 3) those with their signs: each edge's position [m], then each body's attitude [rad].
        amplitudes: As in `View` [A·m²].
        actions: What the policy gave.
        told: What its own `trace` said before each, if that was kept.
    """

    errors: list[SteadyErrors] = field(default_factory=list)
    vectors: list[Array] = field(default_factory=list)
    amplitudes: list[Array] = field(default_factory=list)
    actions: list[Array] = field(default_factory=list)
    told: list[dict[str, float]] = field(default_factory=list)

    def take(self, hold: Step, action: Array) -> None:
        """Of the first lane."""
        path = hold.view.path(np.arange(1), 1)
        self.errors.append(SteadyErrors(hold.info["position_error"][0], hold.info["attitude_error"][0]))
        self.vectors.append(np.vstack([path.position[0, -1], path.attitude[0, -1]]))
        self.amplitudes.append(hold.view.amplitudes[0].copy())
        self.actions.append(action[0])


class Outcome(Frozen):
    """An episode, and what else was asked of it.

    Attributes:
        curve: For each kind of error, its points as in `Curve`, up to a failure.
        budgets: For each kind of error, those that it keeps over the second half.
        items: For each kind of error, the largest of each of `ITEMS` there.
        peak: Where it is at its worst.
        animation: Of the whole episode.
        history: It stays in the process that made it.
        stopped: Whether the policy hung or crashed in it.
        build: The `build_stamp` of the process that ran it.
    """

    episode: Episode
    curve: dict[Kind, tuple[float, ...]] = Field(default_factory=dict)
    budgets: dict[Kind, Budgets] = Field(default_factory=dict)
    items: dict[Kind, tuple[float, ...]] = Field(default_factory=dict)
    peak: Peak | None = None
    animation: Animation | None = None
    history: InstanceOf[EpisodeLog] | None = Field(default=None, exclude=True)
    stopped: bool = False
    build: str | None = None

    @property
    def is_last(self) -> bool:
        """Whether no episode can follow it."""
        return self.stopped or self.episode.ending == "link_lost"


def stopped_outcome(seed: int, cause: str | None, metrics: Sequence[Metric] = METRICS) -> Outcome:
    """The failure of an episode in which the policy was stopped, or which came after that."""
    values = {metric.name: None if metric.needs_horizon else 0.0 for metric in metrics}
    episode = Episode.model_validate({"seed": seed, "steps": 0, "ending": "policy_fault", "cause": cause, **values})
    return Outcome(episode=episode, stopped=True)


class Keep(Frozen):
    """What is kept of episodes beside their metrics.

    Attributes:
        curves_below: Seeds under this keep their curves.
        budget: The departures from the policy's law, if it declares one.
        items: What those are made of.
        peak: Where it is at its worst, in the simulator.
        animation: Its frames, in the simulator.
        history: Each step. The episodes then run one at a time.
        trace: With the `history`, what the policy tells of each step.
    """

    curves_below: int = 0
    budget: bool = False
    items: bool = False
    peak: bool = False
    animation: bool = False
    history: bool = False
    trace: bool = False


class _Ending(NamedTuple):
    reason: str
    cause: str | None = None


class Rollout:
    """Episodes in lockstep, one in each lane of `env`."""

    def __init__(
        self,
        built: BuiltPolicy,
        env: MagSwarmVectorEnv | RigLane,
        seeds: Sequence[int],
        keep: Keep,
        progress: Progress = no_progress,
    ) -> None:
        task = built.task
        lanes = len(seeds)
        self._built = built
        self._env = env
        self._observed = len(ObservationLayout(task, built.observe).names)
        self._view = env.view if isinstance(env, RigLane) else View(env)
        self._seeds = seeds
        self._keep = keep
        self._progress = progress
        self._parts = hold_parts(task)
        self._stride = curve_stride(task)
        self._metrics = metrics_of(task)
        self._meters = [metric.meter(task, lanes) for metric in self._metrics]
        rates = declared_rates(task, built.policy)
        self._budget = BudgetMeter(task, rates, lanes) if rates and keep.budget else None
        self._items = ItemMeter(task, built.policy, lanes) if rates and keep.items else None
        self._peaks = PeakMeter(task, lanes) if keep.peak else None
        self._history = EpisodeLog() if keep.history else None
        self._camera: Camera | None = None
        self._curves = {kind: np.zeros((len(curve_times(task)), lanes)) for kind in Kind}
        self._live = np.ones(lanes, bool)
        self._steps = np.zeros(lanes, int)
        self._endings: dict[int, _Ending] = {}
        self._shown = 0.0

    def play(self) -> list[Outcome]:
        """From the seeds' starts. If the policy fails on a batch of several, this raises its `PolicyFault`."""
        try:
            caller = self._built.start(self._view)
            observation, info = self._env.reset(seed=self._seeds)
            if self._keep.animation:
                self._camera = Camera(self._built.task, self._view, info)
            self._fly(observation, caller)
        except PolicyFault as fault:
            if len(self._seeds) > 1:
                self._show(0.0)
                raise
            if fault.overdue:
                self._show(1.0)
                return [stopped_outcome(self._seeds[0], str(fault), self._metrics)]
            self._end(0, _Ending("policy_fault", str(fault)))
        except RigError as error:
            self._end(0, _Ending("link_lost" if isinstance(error, LinkError) else "rig_fault", describe(error)))
        finally:
            if isinstance(self._env, RigLane):
                self._env.stop()
        self._show(1.0)
        return self._outcomes()

    def _fly(self, observation: Array, caller: Caller) -> None:
        """From the first `observation` of the env as it stands, until every lane has ended."""
        for step in range(self._built.task.steps):
            observation = self._step(step, observation, caller)
            if not self._live.any():
                break

    def _step(self, step: int, observation: Array, caller: Caller) -> Array:
        """Run hold number `step`, counted from 0, and return the next observation."""
        if self._history and self._keep.trace:
            self._history.told.append(caller.trace(observation[:, : self._observed]))
        action = caller(observation[:, : self._observed])
        if not np.isfinite(action).all():
            for lane in np.flatnonzero(self._live & ~np.isfinite(action).all(axis=1)).tolist():
                self._end(lane, _Ending("policy_fault", "the action holds NaN or infinity"))
            if not self._live.any():
                return observation
        stepped = self._live.copy()
        action[~stepped] = 0.0
        after, _, failed, _, info = self._env.step(action)
        self._steps += stepped
        for lane in np.flatnonzero(failed & stepped).tolist():
            self._end(lane, _Ending(info["reason"][lane]))
        self._measure(
            Step(step, observation, info, stepped, np.flatnonzero(self._live), self._view, self._parts), action
        )
        if step % 16 == 15:
            self._show((step + 1) / self._built.task.steps)
        return after

    def _measure(self, hold: Step, action: Array) -> None:
        for meter in self._meters:
            meter.take(hold)
        for kind, curve in self._curves.items():
            point = curve[hold.step // self._stride]
            np.maximum(point, hold.info[f"{kind}_error"], out=point)
        for follower in (self._budget, self._items, self._peaks, self._camera):
            if follower:
                follower.take(hold)
        if self._history:
            self._history.take(hold, action)

    def _end(self, lane: int, ending: _Ending) -> None:
        self._live[lane] = False
        self._endings[lane] = ending

    def _show(self, share: float) -> None:
        self._progress((share - self._shown) * len(self._seeds))
        self._shown = share

    def _outcomes(self) -> list[Outcome]:
        columns = [meter.values() for meter in self._meters]
        budgets = self._budget.budgets() if self._budget else {}
        items = self._items.values() if self._items else {}
        outcomes = []
        for lane, seed in enumerate(self._seeds):
            ending = self._endings.get(lane, _Ending("horizon"))
            whole = lane not in self._endings
            steps = int(self._steps[lane])
            values = {
                metric.name: finite(column[lane]) if whole or not metric.needs_horizon else None
                for metric, column in zip(self._metrics, columns, strict=True)
            }
            course = {"seed": seed, "steps": steps, "ending": ending.reason, "cause": ending.cause}
            points = None if whole else max(steps - 1, 0) // self._stride
            curves = self._curves if seed < self._keep.curves_below else {}
            kept = {
                "episode": Episode.model_validate(course | values),
                "curve": {kind: curve[:points, lane].tolist() for kind, curve in curves.items()},
                "budgets": {kind: found[lane] for kind, found in budgets.items() if whole},
                "items": {kind: found[lane].tolist() for kind, found in items.items() if whole},
                "peak": self._peaks.peak(lane) if self._peaks else None,
                "animation": self._camera.animation(lane, seed, steps) if self._camera else None,
                "history": self._history,
            }
            # Each field that is given takes memory, and a long run holds many outcomes.
            outcomes.append(Outcome.model_validate({name: value for name, value in kept.items() if value}))
        return outcomes


def _samples_a_hold(task: Task) -> int:
    return (hold_parts(task) + 1) * (len(task.edges) + len(task.bodies))


def require_scorable(task: Task) -> None:
    """Raise if the errors through one hold of one episode would not fit in memory."""
    if (samples := _samples_a_hold(task)) > _MOST_SAMPLES:
        raise InputError(
            f"{task.name} is too large to score: following its ripple takes {samples:,} error vectors a hold, "
            f"and the limit is {_MOST_SAMPLES:,}; use fidelity=averaged"
        )


def _most_lanes(task: Task) -> int:
    samples = _samples_a_hold(task)
    amplitudes = (task.delay + 1) * task.action_size
    limits = _MOST_LANES, _MOST_BODIES // len(task.bodies), _MOST_SAMPLES // samples, _MOST_AMPLITUDES // amplitudes
    return max(min(limits), 1)


def run_episodes(
    task: Task,
    policy: object,
    seeds: Sequence[int],
    keep: Keep | None = None,
    rig: RigLane | None = None,
    progress: Progress = no_progress,
    variations: Sequence[Variation] = (),
) -> list[Outcome]:
    """One episode for each seed, in the simulator or on `rig`. `policy` is a `BuiltPolicy`, or any object at hand.

    In the simulator there may be `variations`, one for each seed.
    If the policy fails on a batch, those episodes are run again singly, so that it loses only the ones that it fails.
    The outcomes end with the first that `is_last`.
    """
    built = BuiltPolicy.of(policy, task)
    keep = keep or Keep()
    together = built.takes_batches and not (rig or keep.history)
    size = _most_lanes(task) if together else 1
    if keep.budget and declared_rates(task, built.policy):
        size = min(size, MOST_BUDGET_SAMPLES // budget_samples(task))
    waiting = [slice(first, first + size) for first in range(0, len(seeds), size)][::-1]
    outcomes: list[Outcome] = []
    while waiting and not (outcomes and outcomes[-1].is_last):
        batch = waiting.pop()
        env = rig or varied_env(task, len(seeds[batch]), variations[batch], observe=built.observe)
        try:
            outcomes += Rollout(built, env, seeds[batch], keep, progress).play()
        except PolicyFault:
            waiting += [slice(index, index + 1) for index in reversed(range(len(seeds))[batch])]
    return outcomes


def completed(task: Task, outcomes: Sequence[Outcome], seeds: Sequence[int]) -> list[Outcome]:
    """From the first episode in which the policy was stopped, all of `seeds` fail, whether they were run or not."""
    for index, outcome in enumerate(outcomes):
        if outcome.stopped:
            rest = (stopped_outcome(seed, outcome.episode.cause, metrics_of(task)) for seed in seeds[index:])
            return [*outcomes[:index], *rest]
    return list(outcomes)
