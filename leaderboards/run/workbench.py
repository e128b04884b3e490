"""Where pieces are done. Every process that runs policies has one."""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np

from baselines.coil_model import LearnedCoupling, quantise
from baselines.coil_model.learned import shipped_for
from baselines.coil_model.protocol import coil_pairs
from hardware_env import VirtualRig, Wiring
from leaderboards.entries.entry import Entry
from leaderboards.entries.player import Player
from leaderboards.entries.sources import Source
from leaderboards.entries.trial import require_same_policy, try_out
from leaderboards.run.build import build_stamp
from leaderboards.run.claims import analyse
from leaderboards.run.episodes import Progress, no_progress, run_episodes
from leaderboards.run.pieces import Answer, Piece
from leaderboards.run.request import plugins_used
from leaderboards.run.rig import RigLane
from magswarm_env import Task
from magswarm_env.base.checks import InputError


def flipped_model(flips: int, task: Task) -> LearnedCoupling:
    """The shipped coil model for `task` in 16 unprotected bits a weight. More flips keep those of fewer."""
    quantised = quantise(shipped_for(coil_pairs(task)), bits=4, orders=4, protected=0)
    return quantised.flip(np.random.default_rng(0).permutation(quantised.exposed_bits)[:flips]).model()


class Workbench:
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
        self._player = functools.lru_cache(maxsize=4)(self._build)

    def _build(self, source: Source, task: Task, flips: int | None) -> Player:
        options = {} if flips is None else {"coil_model": flipped_model(flips, task)}
        return Player(self._entry(source), task, **options)

    def do(self, piece: Piece) -> Answer:
        entry = self._entry(piece.source)
        if piece.task is None:
            return Answer(tuning=entry.tuning()) if piece.work == "tuning" else Answer()
        if piece.work == "connect":
            return self._connect(piece.task)
        with entry.active():
            player = self._player(piece.source, piece.task, piece.flips)
            player.handling = piece.trial.handling
            try:
                if piece.work == "trial":
                    return Answer(trial=try_out(player))
                if piece.work == "analysis":
                    return Answer(analysis=analyse(player))
                return self._episodes(piece, player)
            finally:
                player.restore()

    def _connect(self, task: Task) -> Answer:
        """Each row has a connection, and so a log, of its own."""
        assert self._rig is not None
        self._disconnect()
        self._lane = RigLane(task, self._rig)
        return Answer(ground=self._lane.ground)

    @contextlib.contextmanager
    def _rig_for(self, piece: Piece, task: Task) -> Iterator[RigLane | None]:
        if piece.ground.rig_seed is None:
            yield self._lane if piece.ground.ports else None
            return
        with (
            VirtualRig(task, piece.ground.rig_seed, lockstep=True, rough=piece.ground.rough_rig) as rig,
            contextlib.closing(RigLane(task, rig)) as lane,
        ):
            yield lane

    def _episodes(self, piece: Piece, player: Player) -> Answer:
        if piece.ground.ports:  # before it drives the coils, too
            require_same_policy(player, piece.trial.signature)
        with self._rig_for(piece, player.task) as lane:
            outcomes = run_episodes(player.task, player, piece.seeds, piece.keep, lane, self.progress)
        if not outcomes[-1].stopped:
            require_same_policy(player, piece.trial.signature)
        repeatable = not (piece.ground.ports or outcomes[-1].stopped)
        build = build_stamp(piece.source, piece.trial, plugins_used(piece.source, player.task)) if repeatable else None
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
        self._player.cache_clear()
        self._entry.cache_clear()
