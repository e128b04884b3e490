"""A controller from its parts, each of them by name or as the user's own."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from baselines.allocation.barrier import solve_pairs
from baselines.allocation.inverse import invert
from baselines.allocation.noda import Noda, shipped_noda
from baselines.allocation.pair import PairAllocator
from baselines.coil_model.protocol import CoilModel, coil_model, for_task
from baselines.control import tuning
from baselines.control.actuators import Actuators
from baselines.control.allocators.edges import EdgeAllocator
from baselines.control.allocators.joint import JointAllocator
from baselines.control.allocators.ripple import ExactHolds
from baselines.control.allocators.sparing import SparingAllocator
from baselines.control.allocators.steady import SteadyAllocator
from baselines.control.estimators.kalman import KalmanFilter
from baselines.control.estimators.multi_model import MultiModelFilter
from baselines.control.estimators.shared import SharedEstimator
from baselines.control.laws.braking import BrakingLaw, affordable_rate
from baselines.control.laws.designed import designed_law, tracking_law
from baselines.control.laws.linear import FunctionLaw, LawFunction, PidLaw, is_linear_system, linear_law
from baselines.control.laws.local import CentralisedLaw, consensus_law, pointing
from baselines.control.laws.mpc import MpcLaw
from baselines.control.own_parts import OwnPart
from baselines.control.parts import Allocator, Estimator, Law, Reference
from baselines.control.planning.planned import Planned
from baselines.control.references import Direct
from baselines.control.stack import Controller, FeedbackController
from baselines.policy import Policy, StateSpace
from magswarm_env import Model, Task, get_task
from magswarm_env.base.checks import InputError, brief, choose, positive_number, whole_number

_MOST_MEMORY = 100_000
_MOST_HARMONICS = 12


def _consensus(actuators: Actuators, **gains: float) -> Law:
    task = actuators.model.task
    if not (task.orbit or task.normalisation):
        raise InputError(f"the consensus law needs an orbit, or a normalisation, which {task.name} does not have")
    return pointing(task, consensus_law(task, **gains))


def _braking(actuators: Actuators, rate: float = tuning.BRAKING_RATE, braking: float = tuning.BRAKING_SHARE) -> Law:
    return BrakingLaw(actuators, rate, braking)


def _thrifty(actuators: Actuators, rate: float = tuning.BRAKING_RATE, braking: float = tuning.BRAKING_SHARE) -> Law:
    return BrakingLaw(actuators, min(rate, affordable_rate(actuators)), braking)


def _planned(actuators: Actuators, arrival: float = tuning.ARRIVAL, load: float = tuning.LOAD) -> Reference:
    if arrival > 1:
        raise InputError(f"arrival is a share of the horizon, so at most 1; got {arrival:g}")
    plans = actuators.model.task.is_still and not actuators.wheels.steered.all()
    return Planned(actuators, arrival, load) if plans else Direct()


def _mpc(
    actuators: Actuators,
    rate: float = tuning.BRAKING_RATE,
    braking: float = tuning.MPC_BRAKING_SHARE,
    keep_out: float | None = None,
    energy: float | None = None,
) -> Law:
    return MpcLaw(actuators, rate, braking, keep_out, budgeted=energy is not None or actuators.model.task.has_batteries)


def _kalman(actuators: Actuators, forgetting: float = tuning.FORGETTING, harmonics: float = 0) -> Estimator:
    return KalmanFilter(actuators.model, forgetting, _whole_harmonics(harmonics))


def _multi_model(
    actuators: Actuators, forgetting: float = tuning.FORGETTING, harmonics: float = 0, wariness: float = tuning.WARINESS
) -> Estimator:
    return MultiModelFilter(actuators.model, forgetting, _whole_harmonics(harmonics), wariness)


def _whole_harmonics(harmonics: float) -> int:
    return whole_number("harmonics", int(harmonics) if harmonics % 1 == 0 else harmonics, 0, _MOST_HARMONICS)


class _Named(NamedTuple):
    """A shipped part. `build(actuators, **gains)` takes any of the keywords `gains`.

    One that takes all bodies `at_once` is for small groups. A law of that kind has no integral action, and is too fast
    for an estimate that lags.
    """

    build: Callable[..., Any]
    gains: tuple[str, ...] = ()
    at_once: bool = False


ESTIMATORS = {
    "shared": _Named(lambda actuators: SharedEstimator()),
    "kalman": _Named(_kalman, ("forgetting", "harmonics"), at_once=True),
    "multi-model": _Named(_multi_model, ("forgetting", "harmonics", "wariness"), at_once=True),
}
REFERENCES = {
    "direct": _Named(lambda actuators: Direct()),
    "planned": _Named(_planned, ("arrival", "load"), at_once=True),
}
LAWS = {
    "pid": _Named(lambda on, **gains: PidLaw(on.model, tuning.PidTuning(**gains)), tuning.PidTuning._fields),
    "tracking": _Named(lambda on, **gains: tracking_law(on.model.task, **gains), tuning.Tuning._fields),
    "designed": _Named(
        lambda on, **gains: designed_law(on.model.task, on.coil_model, **gains), (*tuning.Tuning._fields, "power")
    ),
    "consensus": _Named(_consensus, ("gain", *tuning.CONSENSUS_RANGES)),
    "braking": _Named(_braking, ("rate", "braking"), at_once=True),
    "thrifty": _Named(_thrifty, ("rate", "braking"), at_once=True),
    "mpc": _Named(_mpc, ("rate", "braking", "keep_out", "energy"), at_once=True),
}
PAIR_ALLOCATORS: Mapping[str, Callable[[], PairAllocator]] = {
    "inverse": lambda: invert,
    "noda": shipped_noda,
    "optimal": lambda: solve_pairs,
}
_AT_ONCE = {"joint": _Named(JointAllocator), "sparing": _Named(SparingAllocator, ("spread",))}
ALLOCATORS = (*PAIR_ALLOCATORS, *_AT_ONCE)
_FOR_A_STEADY_DRIVE = ("shared", "direct", "pid", "tracking", "inverse")


def combine(
    task: Task | str,
    law: str | Law | StateSpace | LawFunction = "tracking",
    allocator: str | Allocator | Noda = "inverse",
    model: str | CoilModel = "exact",
    *,
    estimator: str | Estimator = "shared",
    reference: str | Reference = "direct",
    memory: int = 0,
    exact_holds: bool | None = None,
    **gains: float,
) -> Policy:
    """A policy that runs readings ► estimator ► reference ► law ► allocator ► action. Each part is a name or your own.

    Args:
        task: A task or its id.
        law: "pid", "tracking", "designed", "consensus", "braking", "thrifty" or "mpc"; a `Law`; a `StateSpace`, which
            may be that of scipy or python-control; or a function `law(error, rate, memory) -> (acceleration, memory)`.
            Its errors [m, rad], their rates and the accelerations are (lanes, coordinates), in the observation's order.
        allocator: "inverse", "noda", "optimal", "joint", "sparing" or an `Allocator`.
        model: The coil model of the law and the allocator: "exact", "learned", "dipole" or a `CoilModel`.
        estimator: "shared", which is the env's own, "kalman", "multi-model" or an `Estimator`.
        reference: "direct", which is the task's target, "planned" or a `Reference`.
        memory: How many numbers a function keeps for each lane. They are zeros at the start of an episode.
        exact_holds: Whether to make up for the ripple, so that every single hold gives the commanded acceleration. By
            default only a `Law` of your own gets that, and the others get it in the mean over a few holds.
        gains: Of the named parts, as docs/controllers.md lists them.

    Raises:
        ValueError: The parts do not go together, or not on this task. The message says why.
    """
    task = get_task(task)
    actuators = Actuators(Model(task), for_task(coil_model(model), task))
    is_own_law = hasattr(law, "command")
    if whole_number("memory", memory, 0, _MOST_MEMORY) and (is_own_law or is_linear_system(law) or not callable(law)):
        raise InputError("memory is only for a law that is a function")
    roles = ("estimator", estimator, ESTIMATORS), ("reference", reference, REFERENCES), ("law", law, LAWS)
    named = {role: table[choose(role, part, table)] for role, part, table in roles if isinstance(part, str)}
    if isinstance(allocator, str) and choose("allocator", allocator, ALLOCATORS) in _AT_ONCE:
        named["allocator"] = _AT_ONCE[allocator]
    if task.is_steady:
        _require_steady_parts(estimator, reference, law, allocator)
    gains = _checked_gains(gains, named, law)
    energy = gains.get("energy", math.inf)
    if estimator == "shared" and "law" in named and named["law"].at_once:
        raise InputError(
            f"the {law} law has no integral action and is too fast for an estimate that lags, so it needs an estimator "
            'that finds the disturbances and predicts: give estimator="kalman", or your own'
        )

    def built(role: str, part: Any) -> Any:
        if role not in named:
            return OwnPart(role, part, task)
        if named[role].at_once:
            _require_group(f"the {part} {role}", task)
        return named[role].build(actuators, **{name: gains[name] for name in named[role].gains if name in gains})

    estimating = built("estimator", estimator)
    steering: Any
    if is_linear_system(law):
        steering = linear_law(law, actuators.model)
    elif callable(law) and not is_own_law:
        steering = FunctionLaw(law, memory)
    else:
        steering = built("law", law)
    # The oracle's estimate has no error for a steep force to amplify.
    allocating = _allocator(allocator, actuators, steering, gains, least_power=hasattr(estimating, "watch"))
    by_edges = isinstance(allocating, EdgeAllocator)
    if getattr(steering, "local", False) and not getattr(allocating, "local", False):
        steering = CentralisedLaw(task, steering)
    budgeted = min(energy, getattr(steering, "power", math.inf)) < math.inf
    by_default = is_own_law and not budgeted
    if by_default if exact_holds is None else exact_holds:
        if budgeted:
            raise InputError("exact_holds changes the power of each hold, so it cannot keep a budget")
        allocating = allocating if task.is_steady else ExactHolds(allocating)
    is_feedback = estimator == "shared" and reference == "direct" and by_edges and not is_own_law
    kind = FeedbackController if is_feedback else Controller
    return kind(actuators, estimating, built("reference", reference), steering, allocating, energy)


def _checked_gains(gains: Mapping[str, object], named: Mapping[str, _Named], law: object) -> dict[str, float]:
    known = [name for part in named.values() for name in part.gains]
    if gains and not known:
        raise InputError(f"a law of your own holds its own gains, got {', '.join(gains)}")
    whose = f"the {law} law" if "law" in named else "these parts"
    return {
        choose(f"gain of {whose}:", name, known): positive_number(name, value, or_zero=name in tuning.MAY_BE_ZERO)
        for name, value in gains.items()
    }


def _require_steady_parts(*parts: object) -> None:
    for part in parts:
        if isinstance(part, str | Noda) and part not in _FOR_A_STEADY_DRIVE:
            known = ", ".join(_FOR_A_STEADY_DRIVE)
            raise InputError(
                f"{brief(part)} is for an alternating drive. A steady one takes {known}, or your own parts"
            )


def _require_group(what: str, task: Task) -> None:
    if (n := len(task.bodies)) > (most := tuning.most_at_once(task)):
        raise InputError(f"{what} takes all bodies at once, so at most {most}; {task.name} has {n}")


def _allocator(given: Any, actuators: Actuators, law: Law, gains: Mapping[str, float], least_power: bool) -> Allocator:
    task = actuators.model.task
    local = getattr(law, "local", False)
    power = getattr(law, "power", math.inf)
    energy = gains.get("energy", math.inf)
    if isinstance(given, str) and (named := _AT_ONCE.get(given)):
        _require_group(f"the {given} allocator", task)
        own = {name: gains[name] for name in named.gains if name in gains}
        return named.build(actuators, least_power or energy < math.inf, power, **own)
    if energy < math.inf:
        raise InputError('only allocator="joint" or "sparing" keeps an energy budget')
    if isinstance(given, str) and task.is_steady:
        _require_group("a steady drive's allocator", task)
        return SteadyAllocator(actuators)
    if isinstance(given, str | Noda):
        of_pairs = PAIR_ALLOCATORS[given]() if isinstance(given, str) else given
        return EdgeAllocator(task, of_pairs, actuators.coil_model, local, power)
    if getattr(given, "local", False) and not local:
        raise InputError("this allocator takes the pushes of a local law, and the law gives accelerations")
    return OwnPart("allocator", given, task)
