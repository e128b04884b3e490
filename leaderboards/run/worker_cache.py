"""Where chunks are done. Every process that runs policies has one."""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np

from baselines.coil_model import LearnedCoupling, quantise
from baselines.coil_model.learned import shipped_for
from baselines.coil_model.protocol import coil_pairs
from hardware_env import VirtualRig, Wiring
from leaderboards.entries.built import BuiltPolicy
from leaderboards.entries.entry import Entry
from leaderboards.entries.identity_check import require_same_policy, try_out
from leaderboards.entries.sources import Source
from leaderboards.run.build import build_stamp
from leaderboards.run.chunks import Answer, Chunk
from leaderboards.run.claims import analyse
from leaderboards.run.episodes import Progress, no_progress, run_episodes
from leaderboards.run.request import plugins_used
from leaderboards.run.rig import RigLane
from magswarm_env import Task
from magswarm_env.base.checks import InputError


def flipped_model(flips: int, task: Task) -> LearnedCoupling:
    """The shipped coil model for `task` in 16 unprotected bits a weight. More flips keep those of fewer."""
    quantised = quantise(shipped_for(coil_pairs(task)), bits=4, orders=4, protected=0)
    return quantised.flip(np.random.default_rng(0).permutation(quantised.exposed_bits)[:flips]).model()


class WorkerCache:
    """It keeps the policies that it has loaded until it is closed.

    Args:
        given: The policy of a source whose form is "object".
        rig: The one that is attached, if any.
        progress: Is told of episodes as they go.
    """

    def __init__(
        self, given: object = None, rig: Wiring | VirtualRig | None = None, progress: Progress = no_progress
    ) -> None:
        if not isinstance(rig, Wiring | VirtualRig | None):
            raise InputError(f"rig must be a hardware_env.Wiring or a VirtualRig, got {type(rig).__name__}")
        self._rig = rig
        self.progress = progress
        self._lane: RigLane | None = None
        self._entry = functools.cache(lambda source: Entry(source, given))
        self._built = functools.lru_cache(maxsize=4)(self._build)

    def _build(self, source: Source, task: Task, flips: int | None) -> BuiltPolicy:
        options = {} if flips is None else {"coil_model": flipped_model(flips, task)}
        return BuiltPolicy(self._entry(source), task, **options)

    def do(self, chunk: Chunk) -> Answer:
        entry = self._entry(chunk.source)
        if chunk.task is None:
            return Answer(tuning=entry.tuning()) if chunk.work == "tuning" else Answer()
        if chunk.work == "connect":
            return self._connect(chunk.task)
        with entry.active():
            built = self._built(chunk.source, chunk.task, chunk.flips)
            built.handling = chunk.check.handling
            try:
                if chunk.work == "check":
                    return Answer(check=try_out(built))
                if chunk.work == "analysis":
                    return Answer(analysis=analyse(built, chunk.details))
                return self._episodes(chunk, built)
            finally:
                built.restore()

    def _connect(self, task: Task) -> Answer:
        """Each row has a connection, and so a log, of its own."""
        assert self._rig is not None
        self._disconnect()
        self._lane = RigLane(task, self._rig)
        return Answer(platform=self._lane.platform)

    @contextlib.contextmanager
    def _rig_for(self, chunk: Chunk, task: Task) -> Iterator[RigLane | None]:
        if chunk.platform.rig_seed is None:
            yield self._lane if chunk.platform.ports else None
            return
        with (
            VirtualRig(task, chunk.platform.rig_seed, lockstep=True, rough=chunk.platform.rough_rig) as rig,
            contextlib.closing(RigLane(task, rig)) as lane,
        ):
            yield lane

    def _episodes(self, chunk: Chunk, built: BuiltPolicy) -> Answer:
        if chunk.platform.ports:  # before it drives the coils, too
            require_same_policy(built, chunk.check.signature)
        with self._rig_for(chunk, built.task) as lane:
            outcomes = run_episodes(built.task, built, chunk.seeds, chunk.keep, lane, self.progress, chunk.variations)
        if not outcomes[-1].stopped:
            require_same_policy(built, chunk.check.signature)
        repeatable = not (chunk.platform.ports or outcomes[-1].stopped)
        build = build_stamp(chunk.source, chunk.check, plugins_used(chunk.source, built.task)) if repeatable else None
        return Answer(outcomes=tuple(outcome.model_copy(update={"build": build}) for outcome in outcomes))

    @contextlib.contextmanager
    def attached(self, rig: Wiring | VirtualRig) -> Iterator[None]:
        """Have `rig` for a while, and the same policies."""
        self._rig = rig
        try:
            yield
        finally:
            self._disconnect()

    def _disconnect(self) -> None:
        lane, self._lane = self._lane, None
        if lane:
            lane.close()

    def close(self) -> None:
        self._disconnect()
        self._built.cache_clear()
        self._entry.cache_clear()
