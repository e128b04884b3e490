"""Train the coil model."""

from collections.abc import Sequence

import numpy as np
import torch

from baselines.coil_model.certificate import certify
from baselines.coil_model.kernels import residuals
from baselines.coil_model.learned import CoilNotes, Part, shipped_model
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


def train_parts(
    shapes: Sequence[Shape], seed: int, steps: int, nodes: int, training: Progress, certifying: Progress
) -> list[Part]:
    """A certified network for each shape. Each `Progress` adds up to one for each of them.

    Thin windings of one radius, beside other shapes, take the shipped network, whose certificate is the finest.
    """
    (thin,) = shipped_model()._parts
    parts = []
    for shape in shapes:
        if len(shapes) > 1 and shape.matches(thin.notes.shape):
            parts.append(thin)
            training(1.0)
            certifying(1.0)
            continue
        network = train_coil_network(shape, seed, steps, training)
        certificate = certify(shape, network, seed, nodes, certifying)
        parts.append(Part(network, CoilNotes(shape=shape, seed=seed, steps=steps, certificate=certificate)))
    return parts
