"""Train the coil model."""

import numpy as np
import torch

from baselines.coil_model.kernels import residuals
from baselines.coil_model.pose import INPUTS, OUTPUTS, Shape, axes_at, features, random_poses, residual
from baselines.fitting import Progress, fit
from baselines.network import Network

_WIDTHS = (INPUTS, 64, 32, OUTPUTS)
_DECAY = 0.003  # small weights keep the certificate's bounds on the derivatives small


def _loss(outputs: torch.Tensor, basis: torch.Tensor, wanted: torch.Tensor) -> torch.Tensor:
    """The mean error serves the median, and the higher moments the tail."""
    square = ((basis * outputs[:, None]).sum(dim=2) - wanted).square().sum(dim=1) + 1e-12
    return square.sqrt().mean() + square.mean().sqrt() + 0.5 * square.square().mean() ** 0.25


def train_coil_network(shape: Shape, seed: int, steps: int, progress: Progress) -> Network:
    """Learn the residual over the dipole model from the exact one, from the nearest distance to the farthest."""
    rng = np.random.default_rng(seed)
    samples = min(400_000, 2000 + 20 * steps)
    poses = random_poses(rng, np.clip(rng.uniform(0, 1.05, samples), 1e-4, 1))
    # Aligned windings are rare among random ones, yet they pull hardest and are what a controller meets.
    poses[::2, 1:] = np.clip(rng.uniform(-0.1, 1.1, (len(poses[::2]), 3)), 0, 1) * (np.pi / 2, np.pi / 2, np.pi)
    untrained = Network((np.zeros((OUTPUTS, INPUTS)),), (np.zeros(OUTPUTS),))
    pose = poses[:, 0], *axes_at(np.cos(poses[:, 1:].T), np.sin(poses[:, 1:].T))
    basis = np.array([residual(tuple(unit), *pose) for unit in np.eye(OUTPUTS)], np.float32).T
    data = np.column_stack(features(*pose)), basis, residuals(poses, shape, untrained).true
    return fit(_WIDTHS, data, _loss, seed, steps, _DECAY, progress)
