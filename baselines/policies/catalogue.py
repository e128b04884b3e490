"""The table of baselines, and all that follows from it."""

import re
from collections.abc import Mapping
from types import MappingProxyType

from baselines.policies import (
    adaptive,
    best,
    dipole_inverse,
    distilled,
    distributed,
    drift_consensus,
    edge_ppo,
    exact_model,
    ippo,
    kalman,
    learned_model,
    mappo,
    mpc,
    noda_mmh,
    optimal_allocation,
    oracle,
    pid,
    planner,
    ppo,
    ppo_scratch,
    random,
    recurrent_ppo,
    sac,
    sac_scratch,
    zero,
)
from baselines.policies.baseline import Baseline
from baselines.policies.tuned import shipped_gains
from baselines.policy import Policy
from magswarm_env import Task, get_task
from magswarm_env.base.checks import InputError, brief, choose
from magswarm_env.base.plugins import load_installed, note_addition

_BASELINES: dict[str, Baseline] = {}
_SUMMARIES: dict[str, str] = {}
POLICIES: Mapping[str, str] = MappingProxyType(_SUMMARIES)


def _add(baseline: Baseline) -> None:
    _BASELINES[baseline.name] = baseline
    _SUMMARIES[baseline.name] = baseline.summary


# The table. Lists and boards show the baselines in this order.
_add(zero.BASELINE)
_add(random.BASELINE)
_add(pid.BASELINE)
_add(dipole_inverse.BASELINE)
_add(exact_model.BASELINE)
_add(learned_model.BASELINE)
_add(noda_mmh.BASELINE)
_add(optimal_allocation.BASELINE)
_add(drift_consensus.BASELINE)
_add(kalman.BASELINE)
_add(mpc.BASELINE)
_add(planner.BASELINE)
_add(adaptive.BASELINE)
_add(distributed.BASELINE)
_add(best.BASELINE)
_add(ppo.BASELINE)
_add(sac.BASELINE)
_add(ppo_scratch.BASELINE)
_add(sac_scratch.BASELINE)
_add(recurrent_ppo.BASELINE)
_add(edge_ppo.BASELINE)
_add(ippo.BASELINE)
_add(mappo.BASELINE)
_add(distilled.BASELINE)
_SHIPPED = frozenset({*_BASELINES, oracle.NAME})


def register(baseline: Baseline) -> Baseline:
    """Add a baseline of your own to `POLICIES`, `make` and the commands. It is scored as any user's policy is."""
    if not isinstance(baseline, Baseline):
        raise InputError(f"register takes a baselines.Baseline, got {type(baseline).__name__}")
    if not re.fullmatch(r"[A-Za-z][\w-]{0,59}", baseline.name):
        raise InputError(f"a baseline's name is up to 60 letters, digits, - and _, got {brief(baseline.name)}")
    note_addition(f"baseline {baseline.name}", baseline.build, baseline.name in (*_BASELINES, *_SHIPPED))
    _add(baseline)
    return baseline


def is_shipped(name: str) -> bool:
    """Whether `name` is that of one of our own baselines, or the oracle's."""
    return name in _SHIPPED


def is_known(name: str) -> bool:
    """Whether it is shipped or registered."""
    if not is_shipped(name):
        load_installed()
    return is_shipped(name) or name in _BASELINES


def find(name: str) -> Baseline:
    """The baseline `name`, which must be one of `POLICIES`, or else the oracle."""
    if name == oracle.NAME:
        return oracle.BASELINE
    return _BASELINES[name if is_known(name) else choose("policy", name, _BASELINES)]


def supported(task: Task | str) -> list[str]:
    """The baselines that run on a task."""
    task = get_task(task)
    return [name for name, baseline in _BASELINES.items() if baseline.supports(task)]


def distinct(task: Task | str) -> list[str]:
    """Those that run on a task, without any that is the `same_as` another there."""
    return [name for name in supported(task) if not _BASELINES[name].same_as(get_task(task))]


def takes_coil_model(name: str) -> bool:
    """Whether `name` is a baseline on a learned coil model, which `make` can replace."""
    return name in _BASELINES and "coil_model" in _BASELINES[name].options


def make(name: str, task: Task | str, **options: object) -> Policy:
    """The baseline `name`, one of `POLICIES`, for a task or a task's id.

    The learned ones take `coil_model`: a `LearnedCoupling`, its file, or a `CoilModel` of your own. "noda-mmh" and
    "optimal-allocation" also take `power`, the budget [W], and those with NODA take `network`, a file from
    `magswarm train noda`. "drift-consensus" takes `gain`, which is k_A [1/s]. "mpc" takes `keep_out`, the least
    distance between two bodies' centres [m], and `energy`, the budget of an episode [J]; and `allocator`, which
    may be "sparing". It and "kalman" take `harmonics`, how many of a true orbit's their filter estimates.

    A baseline's gains, which `magswarm tune` searches, are keywords too. Those left out are the ones shipped for the
    task, or else the baseline's own. On a task that scores only decentralised entries, it is a `PerBody`.
    """
    baseline = find(name)
    task = get_task(task)
    keywords = dict.fromkeys((*baseline.options, *baseline.tuning))
    for option, value in options.items():
        if not keywords:
            raise InputError(f"{name} takes no options, got {option!r}")
        choose(f"option of {name}:", option, keywords)
        if option not in baseline.options:
            options[option] = baseline.checked_gain(option, value)
    if not baseline.supports(task):
        raise InputError(f"{name} needs {baseline.needs}, which {task.name} does not have")
    given = {option: value for option, value in options.items() if value is not None}
    return baseline.build(task, **{**shipped_gains(name, task), **given})
