"""Train NODA's network. It needs no solver: the loss is the power itself."""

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


def _examples(
    model: LearnedCoupling, axes: int, rows: Array, level: bool, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Random commands on `rows`, at random poses; all in one plane if `level`."""
    turns = (
        Rotation.from_rotvec(np.outer(rng.uniform(0, 2 * np.pi, 3 * count), (0, 0, 1)))
        if level
        else Rotation.random(3 * count, rng=rng)
    )
    frames = turns.as_matrix().reshape(count, 3, 3, 3)
    r = frames[:, 0, 0] * np.exp(rng.uniform(np.log(NEAREST), np.log(FARTHEST), (count, 1)))
    coil_j, coil_k = model._notes.shape.coils(axes)
    pairs = pose_pairs(model, r, frames[:, 1:], (coil_j, coil_k), rows)
    # Torques range from negligible to dominant beside the forces.
    balance = np.where(np.flatnonzero(rows) < 3, 1.0, np.exp(rng.normal(-1, 1.2, (count, 1))))
    return training_examples(pairs, rng.normal(size=pairs.levers.shape) * pairs.levers * balance)


def _loss(move: torch.Tensor, least: torch.Tensor, rows: torch.Tensor) -> torch.Tensor:
    """The mean logarithm of the nuclear norm, plus the third singular value, which one carrier cannot give."""
    lifted = least + move - ((rows * move[:, None]).sum(dim=2, keepdim=True) * rows).sum(dim=1)
    values = torch.linalg.svdvals(lifted.view(-1, 3, 3))
    return (values.sum(dim=1) + 0.2 * values[:, 2]).log().mean()


def train_noda_network(model: LearnedCoupling, axes: int, seed: int, steps: int, progress: Progress) -> Network:
    """Mostly on six-row commands for coils of `axes` windings; the rest has free rows, in space and on a level rig."""
    rng, count = np.random.default_rng(seed), min(600_000, 4000 + 20 * steps) // 40
    sets = [(axes, np.arange(9) < 6, False, 26 * count) if axes == 3 else (2, np.arange(9) < 3, False, 26 * count)]
    sets += [(axes, np.isin(np.arange(9), rows), False, 2 * count) for rows in ((0,), (0, 1, 2), (3, 4, 5))]
    sets += [(2, np.isin(np.arange(9), rows), True, 2 * count) for rows in ((0,), (5,), (0, 8), (0, 1, 5))]
    inputs, rows = map(np.concatenate, zip(*(_examples(model, *each, rng) for each in sets), strict=True))
    order = rng.permutation(len(inputs))
    return fit(_WIDTHS, (inputs[order], inputs[order, :9], rows[order]), _loss, seed, steps, 0.001, progress)
