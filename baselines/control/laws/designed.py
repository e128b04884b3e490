"""The laws "tracking" and "designed" for a task. On a lattice both are the local law, at the tracking law's rate."""

import functools
from collections.abc import Callable

from baselines.coil_model.protocol import CheckedModel, CoilModel
from baselines.control.gains import Gains, design_gains
from baselines.control.laws.local import lattice_law, pointing
from baselines.control.laws.tracking import free_coordinates, tuned_law
from baselines.control.parts import Law
from baselines.control.tuning import MOST_DESIGNED, ORBIT_ATTITUDE_TUNING, POSITION_TUNING
from magswarm_env import Task
from magswarm_env.base.checks import InputError

# A design takes seconds, and no controller changes one.
_shared_gains: Callable[..., Gains] = functools.lru_cache(maxsize=16)(design_gains)


def gains_for(task: Task, power: float | None, model: CoilModel, rate: float | None) -> Gains:
    """`design_gains`, from a cache unless the model is a user's, which may have changed since it was last seen."""
    design = design_gains if isinstance(model, CheckedModel) else _shared_gains
    return design(task, power, model, rate=rate)


def tracking_law(task: Task, **tuning: float) -> Law:
    """`tuning` sets fields of both `Tuning`s."""
    if task.orbit and task.is_lattice:
        pushes = lattice_law(task, task.orbit, POSITION_TUNING._replace(**tuning).rate)
        return pointing(task, pushes, ORBIT_ATTITUDE_TUNING._replace(**tuning).observer)
    return tuned_law(task, **tuning)


def designed_law(task: Task, model: CoilModel, power: float | None = None, **tuning: float) -> Law:
    """The tracking law with the gains of `design_gains`, and its budget as the attribute `power` [W]."""
    if task.is_lattice:
        if power is not None:
            raise InputError(f"{task.name} is controlled by neighbours alone, so no body could keep a budget for all")
        return tracking_law(task, **tuning)
    if power is None and free_coordinates(task).sum() > MOST_DESIGNED:
        # The program is too large. These gains are its upper limit, which it gives wherever the budget does not bind.
        return tuned_law(task, **tuning)
    gains = gains_for(task, power, model, tuning.get("rate"))
    return tuned_law(task, **tuning).with_gains(gains.matrix, gains.mass, gains.contraction_rate, gains.power)
