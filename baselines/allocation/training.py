"""Train NODA's network. It needs no solver: the loss is the power itself."""

from typing import Literal, NamedTuple

import numpy as np
import torch
from scipy.spatial.transform import Rotation

from baselines.allocation.guess import INPUTS, OUTPUTS
from baselines.allocation.noda import training_examples
from baselines.allocation.pair import pose_pairs
from baselines.coil_model import LearnedCoupling
from baselines.coil_model.pose import FARTHEST, NEAREST
from baselines.fitting import Progress, fit
from baselines.network import Network
from magswarm_env.base.checks import Array

_WIDTHS = (INPUTS, 64, 64, OUTPUTS)


class _Family(NamedTuple):
    """`size` examples for coils of `axes` windings, that command some `components`; all in one plane if `level`."""

    axes: Literal[2, 3]
    components: tuple[int, ...]
    level: bool
    size: int


def _examples(model: LearnedCoupling, family: _Family, rng: np.random.Generator) -> tuple[Array, Array]:
    """Random commands at random poses, as `training_examples` gives them."""
    count = family.size
    commanded = np.isin(np.arange(9), family.components)
    if family.level:
        turns = Rotation.from_rotvec(np.outer(rng.uniform(0, 2 * np.pi, 3 * count), (0, 0, 1)))
    else:
        turns = Rotation.random(3 * count, rng=rng)
    frames = turns.as_matrix().reshape(count, 3, 3, 3)
    r = frames[:, 0, 0] * np.exp(rng.uniform(np.log(NEAREST), np.log(FARTHEST), (count, 1)))
    coil_j, coil_k = model._notes.shape.coils(family.axes)
    pairs = pose_pairs(model, r, frames[:, 1:], (coil_j, coil_k), commanded)
    # Torques range from negligible to dominant beside the forces.
    balance = np.where(np.flatnonzero(commanded) < 3, 1.0, np.exp(rng.normal(-1, 1.2, (count, 1))))
    return training_examples(pairs, rng.normal(size=pairs.levers.shape) * pairs.levers * balance)


def _loss(move: torch.Tensor, least: torch.Tensor, rows: torch.Tensor) -> torch.Tensor:
    """The mean logarithm of the nuclear norm, plus the third singular value, which one carrier cannot give."""
    lifted = least + move - ((rows * move[:, None]).sum(dim=2, keepdim=True) * rows).sum(dim=1)
    values = torch.linalg.svdvals(lifted.view(-1, 3, 3))
    return (values.sum(dim=1) + 0.2 * values[:, 2]).log().mean()


def train_noda_network(
    model: LearnedCoupling, axes: Literal[2, 3], seed: int, steps: int, progress: Progress
) -> Network:
    """Mostly on whole commands for coils of `axes` windings; the rest has free components, in space and on a rig."""
    rng = np.random.default_rng(seed)
    count = min(600_000, 4000 + 20 * steps) // 40
    whole = (0, 1, 2, 3, 4, 5) if axes == 3 else (0, 1, 2)
    families = [_Family(axes, whole, level=False, size=26 * count)]
    families += [_Family(axes, part, level=False, size=2 * count) for part in ((0,), (0, 1, 2), (3, 4, 5))]
    families += [_Family(2, part, level=True, size=2 * count) for part in ((0,), (5,), (0, 8), (0, 1, 5))]
    inputs, rows = map(np.concatenate, zip(*(_examples(model, family, rng) for family in families), strict=True))
    order = rng.permutation(len(inputs))
    return fit(_WIDTHS, (inputs[order], inputs[order, :9], rows[order]), _loss, seed, steps, 0.001, progress)
