"""One piece of the judge's work, and its answer. Both are plain data, so they can be sent and stored."""

import functools
import hashlib
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

import baselines
from baselines.coil_model import LearnedCoupling, quantise
from hardware_env import VirtualRig
from hardware_env._user_code import PACKAGES
from leaderboards.judge.calls import PolicyFault, guarded
from leaderboards.judge.certify import Claims, Trial, certify, try_out
from leaderboards.judge.episodes import Outcome, Setup, run_episodes
from leaderboards.judge.policies import Entrant, as_entrant, build
from leaderboards.judge.rig import RigLane
from leaderboards.judge.sources import Source
from magswarm_env import Task
from magswarm_env._checks import Frozen, InputError

_loaded: dict[tuple[str, str | None], Entrant] = {}


class Piece(Frozen):
    """Attributes:
    kind: To "load" the policy and no more; or its "trial", its "episodes", or the "claims" for the first seed.
    curves_below: As in `Setup`.
    flips: If given, a baseline gets the quantised coil model with so many bits flipped.
    rig_seed: If given, the episodes run on that virtual rig.
    version: Whatever else must be the same for a stored answer to count.
    """

    kind: Literal["load", "trial", "episodes", "claims"]
    source: Source
    task: Task | None = None
    seeds: tuple[int, ...] = ()
    curves_below: int = 0
    flips: int | None = None
    rig_seed: int | None = None
    version: str = ""


class Answer(Frozen):
    """Whichever of these the piece asked for. `singly` is from loading."""

    outcomes: tuple[Outcome, ...] = ()
    trial: Trial = Trial()
    claims: Claims = Claims()
    singly: bool = False

    @property
    def stopped(self) -> bool:
        return bool(self.outcomes) and self.outcomes[-1].stopped


@functools.cache
def code_digest() -> str:
    """Of our code and weights. Pieces from two versions of them never meet in one result."""
    digest, root = hashlib.sha256(), Path(__file__).parents[2]
    for package in PACKAGES:
        for path in sorted([*(root / package).rglob("*.py"), *(root / package).glob("weights/*")], key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def flipped_model(flips: int) -> LearnedCoupling:
    """The shipped coil model in 16 unprotected bits a weight. More flips keep those of fewer."""
    quantised = quantise(bits=4, orders=4, protected=0)
    return quantised.flip(np.random.default_rng(0).permutation(quantised.exposed_bits)[:flips]).model()


def load(source: Source) -> Entrant:
    """Run the policy's file, once in a process and within its time limit."""
    if (key := (source.name, source.digest)) not in _loaded:
        try:
            with guarded(source.timeout):
                _loaded[key] = as_entrant(source.name, source.trust_pickle)
        except PolicyFault as fault:
            told = isinstance(fault.__cause__, InputError)
            raise InputError(fault.__cause__ if told else f"cannot load {source.name}: {fault}") from None
    return _loaded[key]


@functools.lru_cache(maxsize=4)
def _policy(source: Source, task: Task, flips: int | None) -> Any:
    entrant = load(source)
    if flips is not None:
        entrant = Entrant(source.name, functools.partial(baselines.make, source.name, coil_model=flipped_model(flips)))
    return build(entrant, task, source.timeout)


def forget_policies() -> None:
    """So that the next piece loads its policy anew."""
    _loaded.clear()
    _policy.cache_clear()


def work(piece: Piece) -> Answer:
    """Do it in this process."""
    source, task = piece.source, piece.task
    if task is None:
        return Answer(singly=load(source).singly)
    policy, setup = _policy(source, task, piece.flips), Setup(source.timeout, piece.curves_below)
    if piece.kind == "trial":
        return Answer(trial=try_out(task, policy, piece.seeds[0], source.timeout))
    if piece.kind == "claims":
        return Answer(claims=certify(task, policy, piece.seeds[0], setup))
    if piece.rig_seed is None:
        return Answer(outcomes=tuple(run_episodes(task, policy, piece.seeds, setup)))
    with VirtualRig(task, piece.rig_seed, lockstep=True) as rig, closing(RigLane(task, rig)) as lane:
        return Answer(outcomes=tuple(run_episodes(task, policy, piece.seeds, replace(setup, rig=lane))))
