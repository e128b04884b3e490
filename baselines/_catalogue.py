"""The shipped policies, each a combination of a law, an allocator and a coil model."""

from typing import Any

from baselines import _agent_file, supported
from baselines._agent import load_agent
from baselines._controller import Controller
from baselines._gains import design_gains
from baselines._law import TrackingLaw
from baselines._local_laws import consensus_law, is_lattice, lattice_law
from baselines._models import coil_model
from baselines._plain import Random, Zero
from baselines._policy import Policy
from baselines.allocation._barrier import solve_pairs
from baselines.allocation._inverse import invert
from baselines.allocation._noda import Noda, shipped_noda
from baselines.allocation._pair import PairAllocator
from baselines.coil_model import LearnedCoupling
from magswarm_env import Task
from magswarm_env._checks import InputError, choose

_OPTIONS = {
    "drift-consensus": ("coil_model", "gain", "network"),
    "learned-model": ("coil_model",),
    "noda-mmh": ("coil_model", "network", "power"),
    "optimal-allocation": ("coil_model", "power"),
}


def build(name: str, task: Task, law: TrackingLaw | None = None, /, **options: Any) -> Policy:
    """The baseline `name`, which must be known. One that inverts takes `law` in place of its own."""
    for option in options:
        if name not in _OPTIONS:
            raise InputError(f"{name} takes no options, got {option!r}")
        choose(f"option of {name}:", option, _OPTIONS[name])
    if name in ("zero", "random"):
        return Zero(task) if name == "zero" else Random(task)
    if name not in supported(task):
        needs = "an orbit, or a normalisation" if name == "drift-consensus" else "an agent of its own (magswarm train)"
        raise InputError(f"{name} needs {needs}, which {task.name} does not have")
    if name in ("ppo", "sac"):
        return load_agent(_agent_file(name, task), task)
    model = options.get("coil_model") or {"dipole-inverse": "dipole", "exact-model": task.field}.get(name, "learned")
    if options.get("coil_model") and not isinstance(model, LearnedCoupling):
        model = LearnedCoupling.load(model)
    allocator: PairAllocator = solve_pairs if name == "optimal-allocation" else invert
    if name in ("noda-mmh", "drift-consensus"):
        allocator = Noda.load(options["network"]) if options.get("network") else shipped_noda()

    if name == "drift-consensus":
        return Controller(task, consensus_law(task, options.get("gain")), allocator, coil_model(model))
    if task.orbit and is_lattice(task):
        if options.get("power") is not None:
            raise InputError(f"{task.name} is controlled by neighbours alone, so no body could keep a budget for all")
        return Controller(task, lattice_law(task, task.orbit), allocator, coil_model(model))
    if allocator is invert:
        return Controller(task, law or TrackingLaw(task), invert, coil_model(model))
    gains = design_gains(task, options.get("power"), model)
    law = TrackingLaw(task).with_gains(gains.matrix, gains.mass, gains.contraction_rate)
    return Controller(task, law, allocator, coil_model(model), gains.power)
