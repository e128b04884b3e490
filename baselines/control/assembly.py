"""The two ways in which the baselines put a law on an allocator and a coil model."""

import functools
from collections.abc import Callable

from baselines.allocation.pair import PairAllocator
from baselines.coil_model.protocol import CheckedModel, CoilModel, coil_model
from baselines.control.controller import Controller
from baselines.control.gains import Gains, design_gains
from baselines.control.law import tuned_law
from baselines.control.local_laws import is_lattice, lattice_law, pointing
from baselines.control.tuning import ORBIT_ATTITUDE_TUNING, POSITION_TUNING
from magswarm_env import Task
from magswarm_env.base.checks import InputError, positive_number

# A design takes seconds, and no controller changes one.
_shared_gains: Callable[..., Gains] = functools.lru_cache(maxsize=16)(design_gains)


def tracking_controller(task: Task, allocator: PairAllocator, model: str | CoilModel, **tuning: float) -> Controller:
    """The tracking law, or on a lattice the local law at its rate. `tuning` sets fields of both `Tuning`s."""
    if task.orbit and is_lattice(task):
        rate = POSITION_TUNING._replace(**tuning).rate
        law = pointing(task, lattice_law(task, task.orbit, rate), ORBIT_ATTITUDE_TUNING._replace(**tuning).observer)
        return Controller(task, law, allocator, coil_model(model))
    return Controller(task, tuned_law(task, **tuning), allocator, coil_model(model))


def designed_controller(
    task: Task, allocator: PairAllocator, model: str | CoilModel, power: float | None = None, **tuning: float
) -> Controller:
    """The tracking law with the gains of `design_gains`, kept within `power` [W]. A lattice has no gains to design."""
    if is_lattice(task):
        if power is not None:
            raise InputError(f"{task.name} is controlled by neighbours alone, so no body could keep a budget for all")
        return tracking_controller(task, allocator, model, **tuning)
    model = coil_model(model)
    budget = None if power is None else positive_number("power", power)
    # A user's model may have changed since it was last seen.
    design = design_gains if isinstance(model, CheckedModel) else _shared_gains
    gains = design(task, budget, model, rate=tuning.get("rate"))
    law = tuned_law(task, **tuning).with_gains(gains.matrix, gains.mass, gains.contraction_rate)
    return Controller(task, law, allocator, model, gains.power)
