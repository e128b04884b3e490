"""Fit a `Network` with torch."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch

from baselines.network import Network
from magswarm_env.base.checks import Array

_BATCH = 512
_RATE = 5e-3
Progress = Callable[[float], object]  # takes the fraction done since the last call


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Networks this small gain nothing from more threads, and on one the sums keep their order."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class _Soap:
    """Adam in the eigenbasis of one layer's gradient covariances (SOAP; Vyas and others, 2024).

    On these small regressions it ends several times more accurate than Adam, and torch does not have it.
    """

    def __init__(self, layer: torch.Tensor) -> None:
        self.mean = torch.zeros_like(layer)
        self.square = torch.zeros_like(layer)
        self.covariances = [1e-12 * torch.eye(size) for size in layer.shape]
        self.bases = [torch.eye(size) for size in layer.shape]

    def direction(self, gradient: torch.Tensor, step: int) -> torch.Tensor:
        for side, g in enumerate((gradient, gradient.T)):
            self.covariances[side].addmm_(g, g.T, beta=0.99, alpha=0.01)
            if step % 20 == 0:
                basis = torch.linalg.eigh(self.covariances[side].double())[1].float()
                overlap = (basis.T @ self.bases[side]).square()  # carries the variances into the new basis
                self.square = self.square @ overlap.T if side else overlap @ self.square
                self.bases[side] = basis
        left, right = self.bases
        self.mean.lerp_(gradient, 0.05)
        self.square.lerp_((left.T @ gradient @ right).square(), 0.01)
        return left @ (left.T @ self.mean @ right / (self.square.sqrt() + 1e-10)) @ right.T


def fit(
    widths: Sequence[int],
    data: Sequence[Array],
    loss: Callable[..., torch.Tensor],
    seed: int,
    steps: int,
    decay: float,
    progress: Progress,
) -> Network:
    """Minimise `loss(outputs, *rest)`, where `data` is the inputs and then the rest, in independent rows."""
    generator = torch.Generator().manual_seed(seed)
    # A layer's last column is its bias.
    layers = [torch.randn(b, a + 1, generator=generator) / a**0.5 for a, b in itertools.pairwise(widths)]
    layers[-1] *= 0.1
    optimisers = [_Soap(layer) for layer in layers]
    tensors = [torch.from_numpy(np.ascontiguousarray(array, np.float32)) for array in data]
    with one_thread():
        for step in range(steps):
            first = int(torch.randint(len(tensors[0]) - _BATCH, (), generator=generator))
            x, *rest = (tensor[first : first + _BATCH] for tensor in tensors)
            for i, layer in enumerate(layers):
                layer.requires_grad_()
                x = torch.addmm(layer[:, -1], x * torch.rsqrt(1 + x * x) if i else x, layer[:, :-1].T)
            gradients = torch.autograd.grad(loss(x, *rest), layers)
            rate = _RATE * min((step + 1) / 200, math.cos(0.5 * math.pi * step / steps) ** 2)
            with torch.no_grad():
                for layer, optimiser, gradient in zip(layers, optimisers, gradients, strict=True):
                    layer.mul_(1 - rate * decay).sub_(optimiser.direction(gradient, step), alpha=rate)
            if step % 100 == 99:
                progress(100 / steps)
    arrays = [layer.detach().numpy().astype(float) for layer in layers]
    return Network(tuple(array[:, :-1] for array in arrays), tuple(array[:, -1] for array in arrays))
