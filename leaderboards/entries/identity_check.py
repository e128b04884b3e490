"""A policy's identity check: a few unscored episodes that show what it does and how it must be called."""

import contextlib
import hashlib
import statistics
from dataclasses import dataclass, field
from pathlib import Path
from typing import get_args

import numpy as np
from pydantic import Field

from leaderboards.entries.built import BuiltPolicy, Handling, Renewal
from leaderboards.entries.calls import PolicyFault
from leaderboards.entries.signature import signature_of
from leaderboards.entries.sources import digest, quoted
from leaderboards.results.identity import Signature, act_alike
from magswarm_env import MagSwarmEnv
from magswarm_env.base.checks import Array, Frozen, InputError
from magswarm_env.view import View

# The same for every run, so that a policy's behaviour does not depend on the seeds that it is scored on.
CHECK_SEEDS = range(15 * 10**8, 15 * 10**8 + 3)
_TIMED_STEPS = 25  # of a baseline
_MOST_KEPT_ENTRIES = 4_000_000  # of one episode's observations and actions
_ROUNDING = 2e-3  # of an action. Another batch or processor changes its last bits, and a square root magnifies that.

UNREPEATABLE = (
    "the policy did not repeat a check episode, so it draws random numbers, or keeps memory that cannot be put back. "
    "A replay can at best agree with its result, and in the second case its bounds do not hold"
)


class DataFile(Frozen):
    """Its whole `path`, `quoted`; its `name` from the policy's folder; and its SHA-256 as `digest`."""

    path: str
    name: str
    digest: str


class IdentityCheck(Frozen):
    """What an identity check found.

    Attributes:
        handling: How the policy must be called.
        behaviour: A hash of its actions. None for a baseline, and if it was stopped.
        signature: As in `Identity`. Another process knows by it that it has the same policy.
        data: The files that it read.
        libraries: The versions of those that it imports, by name.
        step_time: The median call on one observation [s].
        notes: What the user should be told.
        stopped: Why it was stopped, if it was.
        decentralised: As in `Identity`.
        refused: Whether the task needs that, and it is not. Nothing else was checked then.
    """

    handling: Handling = Handling()
    behaviour: str | None = None
    signature: Signature = ()
    data: tuple[DataFile, ...] = ()
    libraries: dict[str, str] = Field(default_factory=dict)
    step_time: float | None = None
    notes: tuple[str, ...] = ()
    stopped: str | None = None
    decentralised: bool = False
    refused: bool = False

    @property
    def data_digest(self) -> str | None:
        """As in `Identity`."""
        return digest(bytes.fromhex(file.digest) for file in self.data)


def stopped_check(cause: str) -> IdentityCheck:
    """With the handling that is right for any policy."""
    handling = Handling(renewal="rebuilt", singly=True)
    return IdentityCheck(handling=handling, notes=(f"in an unscored check episode: {cause}",), stopped=cause)


@dataclass
class _Run:
    """One episode alone. A very long one keeps only its first observations and actions."""

    observations: list[Array] = field(default_factory=list)
    actions: list[Array] = field(default_factory=list)
    durations: list[float] = field(default_factory=list)
    behaviour: str = ""


def _fly(built: BuiltPolicy, seed: int, most_steps: int | None = None) -> _Run:
    """Until the episode ends or the policy fails. Raises `PolicyFault` only if it is overdue."""
    env = MagSwarmEnv(built.task, observe=built.observe)
    observation, _ = env.reset(seed=seed)
    run = _Run()
    behaviour = hashlib.sha256()
    try:
        caller = built.start(View(env))
        run.durations = caller.durations
        for step in range(most_steps or built.task.steps):
            action = caller(observation[None])[0]
            if not np.isfinite(action).all():
                break
            behaviour.update(action.tobytes())
            if step < _TIMED_STEPS or step * (len(action) + len(observation)) < _MOST_KEPT_ENTRIES:
                run.observations.append(observation)
                run.actions.append(action)
            observation, _, failed, over, _ = env.step(action)
            if failed or over:
                break
    except PolicyFault as fault:
        if fault.overdue:
            raise
    run.behaviour = behaviour.hexdigest()
    return run


def _needs_batch(built: BuiltPolicy) -> bool:
    """Whether the policy fails on a lone observation, and answers a batch of one."""
    if not built.takes_batches or _fly(built, CHECK_SEEDS[0], 1).actions:
        return False
    built.handling = Handling(needs_batch=True)
    return bool(_fly(built, CHECK_SEEDS[0], 1).actions)


def _renewed_runs(built: BuiltPolicy) -> tuple[list[_Run], bool]:
    """The check episodes, and whether the first repeats after the others. It leaves the least renewal that does so."""
    for renewal in get_args(Renewal):
        built.handling = built.handling.replace(renewal=renewal)
        runs = [_fly(built, seed) for seed in CHECK_SEEDS]
        if _fly(built, CHECK_SEEDS[0]).behaviour == runs[0].behaviour:
            return runs, True
    return runs, False


def _lanes_are_apart(built: BuiltPolicy, runs: list[_Run]) -> bool:
    """Whether the policy does in a batch what it did alone. A norm or a maximum over all axes mixes the lanes."""
    if not (runs := [run for run in runs if run.actions]):
        return True
    lengths = np.array([len(run.actions) for run in runs])
    with contextlib.suppress(PolicyFault):
        caller = built.start()
        for step in range(lengths.max()):
            steps = list(zip(runs, np.minimum(step, lengths - 1), strict=True))
            together = caller(np.array([run.observations[at] for run, at in steps]))
            alone = np.array([run.actions[at] for run, at in steps])
            if not np.allclose(together[step < lengths], alone[step < lengths], rtol=0, atol=_ROUNDING):
                return False
        return True
    return False


def _median(durations: list[float]) -> float | None:
    return statistics.median(durations) if durations else None


def try_out(built: BuiltPolicy) -> IdentityCheck:
    """A baseline is known, and is only timed."""
    if built.is_refused:
        return IdentityCheck(refused=True)
    return _check(built).replace(decentralised=built.is_decentralised)


def _check(built: BuiltPolicy) -> IdentityCheck:
    source = built.entry.source
    if source.form == "baseline":
        step_time = _median(_fly(built, CHECK_SEEDS[0], _TIMED_STEPS).durations)
        return IdentityCheck(step_time=step_time, signature=() if source.is_oracle else signature_of(built))
    try:
        built.handling = Handling()
        built.handling = Handling(needs_batch=_needs_batch(built))
        runs, repeats = _renewed_runs(built)
        signature = signature_of(built) if repeats else ()
    except PolicyFault as fault:
        return stopped_check(str(fault))
    # Whether a policy that does not repeat itself keeps its lanes apart cannot be seen, so it gets no batches.
    singly = not (built.takes_batches and repeats and _lanes_are_apart(built, runs))
    return IdentityCheck(
        handling=built.handling.replace(singly=singly),
        behaviour=hashlib.sha256("".join(run.behaviour for run in runs).encode()).hexdigest(),
        signature=signature,
        data=tuple(_data_file(path, name) for path, name in built.entry.data_files().items()),
        libraries=built.entry.libraries(),
        step_time=_median([duration for run in runs for duration in run.durations]),
        notes=built.notes if repeats else (*built.notes, UNREPEATABLE),
    )


def _data_file(path: Path, name: str) -> DataFile:
    with path.open("rb") as file:
        return DataFile(path=quoted(path), name=name, digest=hashlib.file_digest(file, "sha256").hexdigest())


def require_same_policy(built: BuiltPolicy, signature: Signature) -> None:
    """Raise unless the policy acts as it did in its identity check, which may have been on another machine."""
    if not signature or built.entry.source.form == "baseline":
        return
    try:
        found = signature_of(built)
    except PolicyFault:  # the episodes will show that it hangs
        return
    if not act_alike(found, signature):
        raise InputError(
            f"{built.entry.source.name} no longer acts as it did when the run began, so no score would be of one "
            "policy: keep its weights and settings fixed, and the same for every worker"
        )
