"""Any law on any allocator and any coil model, by name."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from baselines.allocation.barrier import solve_pairs
from baselines.allocation.inverse import invert
from baselines.allocation.noda import shipped_noda
from baselines.allocation.pair import PairAllocator
from baselines.coil_model.protocol import CoilModel, coil_model
from baselines.control.assembly import designed_controller, tracking_controller
from baselines.control.controller import Controller
from baselines.control.local_laws import consensus_law
from baselines.control.own_law import LinearController, OwnController, OwnLaw
from baselines.control.pid import Pid
from baselines.control.tuning import CONSENSUS_RANGES, PidTuning, Tuning
from baselines.policy import Policy, StateSpace
from magswarm_env import Task, get_task
from magswarm_env.base.checks import InputError, brief, choose, positive_number, whole_number

_MOST_MEMORY = 100_000


def _pid(task: Task, allocator: PairAllocator, model: CoilModel, **gains: float) -> Policy:
    return Pid(task, PidTuning(**gains), allocator, model)


def _consensus(task: Task, allocator: PairAllocator, model: CoilModel, **gains: float) -> Policy:
    if not (task.orbit or task.normalisation):
        raise InputError(f"the consensus law needs an orbit, or a normalisation, which {task.name} does not have")
    return Controller(task, consensus_law(task, **gains), allocator, model)


class _NamedLaw(NamedTuple):
    """`assemble(task, allocator, model, **gains)` takes any of the keywords `gains`."""

    assemble: Callable[..., Policy]
    gains: tuple[str, ...]


_LAWS = {
    "tracking": _NamedLaw(tracking_controller, Tuning._fields),
    "designed": _NamedLaw(designed_controller, (*Tuning._fields, "power")),
    "pid": _NamedLaw(_pid, PidTuning._fields),
    "consensus": _NamedLaw(_consensus, ("gain", *CONSENSUS_RANGES)),
}
_ALLOCATORS: Mapping[str, Callable[[], PairAllocator]] = {
    "inverse": lambda: invert,
    "noda": shipped_noda,
    "optimal": lambda: solve_pairs,
}


def combine(
    task: Task | str,
    law: str | StateSpace | OwnLaw = "tracking",
    allocator: str = "inverse",
    model: str | CoilModel = "exact",
    *,
    memory: int = 0,
    **gains: float,
) -> Policy:
    """A policy in which `law` asks for accelerations, and `allocator` finds the currents that give them on `model`.

    Args:
        task: A task or its id.
        law: "tracking", "designed", "pid" or "consensus"; a `StateSpace`; or a function
            `law(error, rate, memory) -> (acceleration, memory)`. Its errors [m, rad], their rates and the accelerations
            are (lanes, coordinates), over the free coordinates in the observation's order.
        allocator: "inverse", "noda" or "optimal".
        model: "exact", "learned", "dipole" or a `CoilModel`.
        memory: How many numbers a function keeps for each lane. They are zeros at the start of an episode.
        gains: Of a named law. "tracking" takes `rate` and `observer`; "designed" those and `power`; "pid" takes `rate`,
            `damping` and `integral`; "consensus" takes `gain`, `gain_scale` and `ratio_scale`.
    """
    task = get_task(task)
    allocate = _ALLOCATORS[choose("allocator", allocator, _ALLOCATORS)]()
    checked_model = coil_model(model)
    if whole_number("memory", memory, 0, _MOST_MEMORY) and not callable(law):
        raise InputError("memory is only for a law that is a function")
    if isinstance(law, str):
        named = _LAWS[choose("law", law, _LAWS)]
        for keyword, value in gains.items():
            gains[choose(f"gain of the {law} law:", keyword, named.gains)] = positive_number(keyword, value)
        return named.assemble(task, allocate, checked_model, **gains)
    if gains:
        raise InputError(f"a law of your own holds its own gains, got {', '.join(gains)}")
    if isinstance(law, StateSpace):
        return LinearController(task, law, allocate, checked_model)
    if not callable(law):
        raise InputError(f"law must be a name, a StateSpace or a function, got {brief(law)}")
    return OwnController(task, law, memory, allocate, checked_model)
