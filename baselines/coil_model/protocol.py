"""The coil models that allocators work on, behind one signature."""

import math
import numbers
import os
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from baselines.coil_model.learned import LearnedCoupling, shipped_for
from magswarm_env import Task
from magswarm_env.base.checks import Array, InputError, brief, choose, finite_array
from magswarm_env.physics.coil import Coil, windings
from magswarm_env.physics.coupling_matrix import first_within, flat_coupling


class CoilModel(Protocol):
    """How two bodies' coils act on each other. Any object with these two methods is one."""

    def flat_coupling(self, r: Array, rot_j: Array, rot_k: Array, coil_j: Coil, coil_k: Coil, /) -> Array:
        """G (N, 6, 9), as `magswarm_env.physics.coupling` defines it: force rows [1/m⁴], then torque rows [1/m³].

        Args:
            r: (N, 3) position of j less position of k [m], world frame.
            rot_j: (N, 3, 3) attitude of j, body to world.
            rot_k: (N, 3, 3) attitude of k.
            coil_j: The coil of j, on which the wrench acts.
            coil_k: The coil of k.
        """

    def nearest(self, coil_j: Coil, coil_k: Coil, /) -> float:
        """The least distance between two windings' centres at which it holds [m]; zero if it holds up to contact."""


# What a baseline's option `coil_model` may be.
ModelOption = CoilModel | str | os.PathLike[str] | None


class PhysicalModel(NamedTuple):
    """The simulator's own coupling: the Biot–Savart integral if `exact`, and else point dipoles."""

    exact: bool

    def flat_coupling(self, r: Array, rot_j: Array, rot_k: Array, coil_j: Coil, coil_k: Coil) -> Array:
        return flat_coupling(r, rot_j, rot_k, coil_j, coil_k, self.exact)

    def nearest(self, coil_j: Coil, coil_k: Coil) -> float:
        return 0.0


@dataclass(frozen=True)
class ShippedModels:
    """The model "learned": for any two coils, the package's `LearnedCoupling` that covers them."""

    def flat_coupling(self, r: Array, rot_j: Array, rot_k: Array, coil_j: Coil, coil_k: Coil) -> Array:
        return shipped_for(((coil_j, coil_k),)).flat_coupling(r, rot_j, rot_k, coil_j, coil_k)

    def nearest(self, coil_j: Coil, coil_k: Coil) -> float:
        return shipped_for(((coil_j, coil_k),)).nearest(coil_j, coil_k)


def coil_pairs(task: Task) -> tuple[tuple[Coil, Coil], ...]:
    """The coils of j and k along its edges, each pair once."""
    return tuple(dict.fromkeys((task.bodies[edge.second].coil, task.bodies[edge.first].coil) for edge in task.edges))


def for_task(model: CoilModel, task: Task) -> CoilModel:
    """`model` itself, or for "learned" the shipped model that `task` needs, which has a certificate."""
    return shipped_for(coil_pairs(task)) if isinstance(model, ShippedModels) else model


@dataclass(frozen=True, eq=False)
class CheckedModel:
    """A user's `model`, whose every answer is checked, since kernels index it without checks."""

    model: CoilModel

    def flat_coupling(self, r: Array, rot_j: Array, rot_k: Array, coil_j: Coil, coil_k: Coil) -> Array:
        name = type(self.model).__name__
        nearest = self.nearest(coil_j, coil_k)
        too_near = first_within(r, rot_j, rot_k, windings(coil_j), windings(coil_k), False, nearest * (1 - 1e-9))
        if too_near >= 0:
            raise InputError(
                f"the coil model {name} needs windings more than {nearest:.4g} m apart, "
                f"and these bodies are {np.linalg.norm(r[too_near]):.4g} m apart"
            )
        # It gets copies, so that it may write to them.
        answer = self.model.flat_coupling(r.copy(), rot_j.copy(), rot_k.copy(), coil_j, coil_k)
        g = finite_array(f"what {name}.flat_coupling returns", answer, (len(r), 6, 9))
        # An allocator would drive any winding that has a column, even one that the coil lacks.
        by_winding = g.reshape(len(r), 6, 3, 3)
        by_winding[:, :, coil_k.axes :, :] = 0.0
        by_winding[:, :, :, coil_j.axes :] = 0.0
        return g

    def nearest(self, coil_j: Coil, coil_k: Coil) -> float:
        answer = self.model.nearest(coil_j, coil_k)
        if not (isinstance(answer, numbers.Real) and 0 <= float(answer) < math.inf):
            name = type(self.model).__name__
            raise InputError(f"{name}.nearest must return a finite distance of zero or more, got {brief(answer)}")
        return float(answer)


def coil_model(model: str | CoilModel) -> CoilModel:
    """A model that is safe to give to kernels, from "exact", "dipole", "learned" or any `CoilModel`."""
    if isinstance(model, str):
        name = choose("model", model, ("exact", "learned", "dipole"))
        return ShippedModels() if name == "learned" else PhysicalModel(exact=name == "exact")
    if type(model) in (LearnedCoupling, ShippedModels, PhysicalModel, CheckedModel):  # a subclass may answer otherwise
        return model
    if isinstance(model, type):
        raise InputError(f"a coil model must be an instance, got the class {model.__name__}")
    for method in ("flat_coupling", "nearest"):
        if not callable(getattr(model, method, None)):
            raise InputError(f"{brief(model)} is not a coil model: it has no method {method}")
    return CheckedModel(model)


def given_model(option: ModelOption) -> CoilModel:
    """From a baseline's option: a model, a file from `magswarm train coil-model`, or None for the shipped ones."""
    if isinstance(option, str | os.PathLike):
        return LearnedCoupling.load(option) if option else ShippedModels()
    return ShippedModels() if option is None else coil_model(option)


def safe_distance(model: CoilModel, coil_j: Coil, coil_k: Coil) -> float:
    """How far apart two bodies' centres must be for `model` to hold at any attitude, contact aside [m]."""
    offsets = (np.linalg.norm(np.atleast_2d(coil.offset), axis=1).max() for coil in (coil_j, coil_k))
    nearest = model.nearest(coil_j, coil_k)
    return float(nearest + sum(offsets)) if nearest else 0.0
