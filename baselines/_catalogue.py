"""The shipped policies, each a combination of a law, an allocator and a coil model."""

from typing import Any

from baselines._controller import Controller
from baselines._gains import design_gains
from baselines._law import TrackingLaw
from baselines._models import coil_model
from baselines._plain import Random, Zero
from baselines._policy import Policy
from baselines.allocation._inverse import invert
from baselines.allocation._lifted import solve_pairs
from baselines.allocation._noda import Noda, shipped_noda
from baselines.coil_model import LearnedCoupling
from magswarm_env import Task
from magswarm_env._checks import InputError, choose

_OPTIONS = {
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
    model = options.get("coil_model") or {"dipole-inverse": "dipole", "exact-model": task.field}.get(name, "learned")
    if options.get("coil_model") and not isinstance(model, LearnedCoupling):
        model = LearnedCoupling.load(model)
    if name not in ("noda-mmh", "optimal-allocation"):
        return Controller(task, law or TrackingLaw(task), invert, coil_model(model))
    gains = design_gains(task, options.get("power"), model)
    noda = Noda.load(options["network"]) if options.get("network") else shipped_noda()
    law = TrackingLaw(task).with_gains(gains.matrix, gains.mass, gains.contraction_rate)
    return Controller(task, law, noda if name == "noda-mmh" else solve_pairs, coil_model(model), gains.power)
