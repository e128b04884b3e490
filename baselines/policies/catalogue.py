"""The shipped policies, each a combination of a law, an allocator and a coil model."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from baselines import _agent_file, supported
from baselines.allocation.barrier import solve_pairs
from baselines.allocation.inverse import invert
from baselines.allocation.noda import Noda, shipped_noda
from baselines.allocation.pair import PairAllocator
from baselines.coil_model import LearnedCoupling
from baselines.coil_model.protocol import coil_model
from baselines.control.controller import Controller
from baselines.control.gains import design_gains
from baselines.control.law import TrackingLaw
from baselines.control.local_laws import consensus_law, is_lattice, lattice_law
from baselines.policies.plain import Random, Zero
from baselines.policy import Policy
from baselines.rl.agent import load_agent
from magswarm_env import Task
from magswarm_env.base.checks import InputError, choose, positive_number


class _Recipe(NamedTuple):
    """A model-based baseline.

    Attributes:
        model: The name of its coil model; None for the simulator's own.
        allocator: None for NODA.
        options: What `make` takes for it. One with `power` has designed gains, and one with `gain` the consensus law.
    """

    model: str | None
    allocator: PairAllocator | None
    options: tuple[str, ...] = ()


_RECIPES = {
    "dipole-inverse": _Recipe("dipole", invert),
    "exact-model": _Recipe(None, invert),
    "learned-model": _Recipe("learned", invert, ("coil_model",)),
    "noda-mmh": _Recipe("learned", None, ("coil_model", "network", "power")),
    "optimal-allocation": _Recipe("learned", solve_pairs, ("coil_model", "power")),
    "drift-consensus": _Recipe("learned", None, ("coil_model", "gain", "network")),
}
_PLAIN: dict[str, Callable[[Task], Policy]] = {"zero": Zero, "random": Random}
_shared_gains = functools.lru_cache(maxsize=16)(design_gains)  # a design takes seconds, and no controller changes one


def takes_coil_model(name: str) -> bool:
    """Whether `name` is a baseline on a learned coil model, which `make` can replace."""
    return name in _RECIPES and "coil_model" in _RECIPES[name].options


def build(name: str, task: Task, law: TrackingLaw | None = None, /, **options: Any) -> Policy:
    """The baseline `name`, which must be known. One that inverts takes `law` in place of its own."""
    recipe = _RECIPES.get(name)
    for option in options:
        if not (recipe and recipe.options):
            raise InputError(f"{name} takes no options, got {option!r}")
        choose(f"option of {name}:", option, recipe.options)
    if name not in supported(task):
        needs = "an orbit, or a normalisation" if recipe else "an agent of its own (magswarm train)"
        raise InputError(f"{name} needs {needs}, which {task.name} does not have")
    if recipe:
        return _controller(recipe, task, law, options)
    return _PLAIN[name](task) if name in _PLAIN else load_agent(_agent_file(name, task), task)


def _controller(recipe: _Recipe, task: Task, law: TrackingLaw | None, options: dict[str, Any]) -> Controller:
    model = options.get("coil_model") or recipe.model or task.field
    if options.get("coil_model") and not isinstance(model, LearnedCoupling):
        model = LearnedCoupling.load(model)
    allocator = recipe.allocator or (Noda.load(options["network"]) if options.get("network") else shipped_noda())
    if "gain" in recipe.options:
        return Controller(task, consensus_law(task, options.get("gain")), allocator, coil_model(model))
    if task.orbit and is_lattice(task):
        if options.get("power") is not None:
            raise InputError(f"{task.name} is controlled by neighbours alone, so no body could keep a budget for all")
        return Controller(task, lattice_law(task, task.orbit), allocator, coil_model(model))
    if "power" not in recipe.options:
        return Controller(task, law or TrackingLaw(task), allocator, coil_model(model))
    power = options.get("power")
    gains = _shared_gains(task, None if power is None else positive_number("power", power), model)
    law = TrackingLaw(task).with_gains(gains.matrix, gains.mass, gains.contraction_rate)
    return Controller(task, law, allocator, coil_model(model), gains.power)
