"""Residual quantisation of the coil network, bit flips, and how much harm they can do."""

import dataclasses
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.coil_model.learned import LearnedCoupling, shipped_model
from baselines.coil_model.pose import DIPOLE_COLUMN, INPUTS
from baselines.network import Network
from magswarm_env.base.checks import Array, InputError, whole_number

# No change of the outputs moves the residual by more than this times its length. Of the pairs of outputs, the
# first three each weigh a unit vector in the force by at most √2, and the last two do so in the torque.
_OUTPUT_GAIN = float(np.sqrt(3 * 2 + 2 * 2))


class Degradation(NamedTuple):
    """Bounds that hold for every way of flipping so many exposed bits.

    Attributes:
        lipschitz_ratio: γ: on the network's Lipschitz constant, over the product of its unquantised spectral norms.
        added_error: On the change from the unquantised model, in the units of `Certificate`.
    """

    lipschitz_ratio: float
    added_error: float


def _layers(model: LearnedCoupling) -> list[Array]:
    return [weight for part in model._parts for weight in part.network.weights]


@dataclass(frozen=True, eq=False)
class Quantised:
    """A coil model whose weights are sums of `bits`-bit integers, one for each order. Biases stay as they are.

    Each order spreads its 2^bits levels over what the orders before it left, so after i orders a weight is within
    max|w| / 2^(i·bits) of the original. The first `protected` orders cannot flip; the others are exposed.
    """

    _original: LearnedCoupling
    bits: int
    protected: int
    _codes: Array  # (orders, weights), from 0 to 2^bits − 1; the layers of all networks follow each other

    @property
    def exposed_bits(self) -> int:
        """How many bits can flip. They are numbered by order, then weight, then from the lowest bit."""
        return self._codes[self.protected :].size * self.bits

    def flip(self, bits: ArrayLike) -> "Quantised":
        """A copy with these exposed bits flipped."""
        chosen = np.ravel(bits)
        if chosen.size and (chosen.dtype.kind not in "iu" or chosen.min() < 0 or chosen.max() >= self.exposed_bits):
            raise InputError(f"bits to flip must be whole numbers under {self.exposed_bits}, the count of exposed ones")
        codes = self._codes.copy()
        word, bit = np.divmod(chosen.astype(int), self.bits)
        np.bitwise_xor.at(codes[self.protected :].reshape(-1), word, 1 << bit)
        return dataclasses.replace(self, _codes=codes)

    def model(self) -> LearnedCoupling:
        """The coil model that these integers stand for. It has no `certificate`: see `degradation`."""
        originals = _layers(self._original)
        worth = 2.0 ** (1 - self.bits * np.arange(1, len(self._codes) + 1))  # of one level of each order
        values = worth @ (self._codes - (2**self.bits - 1) / 2)
        layers = np.split(values, np.cumsum([w.size for w in originals]))
        weights = (np.abs(w).max() * unit.reshape(w.shape) for w, unit in zip(originals, layers, strict=False))
        parts = [
            (Network(tuple(itertools.islice(weights, len(network.weights))), network.biases), notes)
            for network, notes in self._original._parts
        ]
        clean = quantise(self._original, bits=self.bits, orders=len(self._codes), protected=self.protected)
        ancestors = (self._original,) if np.array_equal(clean._codes, self._codes) else (self._original, clean.model())
        return LearnedCoupling._of(parts, ancestors)

    def degradation(self, flips: int) -> Degradation:
        """What quantisation and up to `flips` more flipped bits can do, to the network that they harm most."""
        flips = whole_number("flips", flips, 0) * (self.exposed_bits > 0)
        parts = zip(self._original._parts, self.model()._parts, strict=True)
        each = [self._degradation(original.network, own.network, flips) for original, own in parts]
        return Degradation(*np.max(each, axis=0).tolist())

    def _degradation(self, unquantised: Network, quantised: Network, flips: int) -> Degradation:
        ratio = 1.0
        change = 0.0
        size = np.sqrt(INPUTS)
        for original, weight in zip(unquantised.weights, quantised.weights, strict=True):
            # The top bit of the first exposed order is worth max|w| / 2^(protected·bits).
            flipped = flips * np.abs(original).max() / 2 ** (self.protected * self.bits)
            shift = np.linalg.norm(weight - original, 2) + flipped
            norm = np.linalg.norm(original, 2)
            ratio = ratio * (1 + shift / norm)
            # `size` bounds the length of the layer's input, since features and activations stay within ±1.
            change = norm * change + shift * size
            size = np.sqrt(len(weight))
        return Degradation(float(ratio), float(change * _OUTPUT_GAIN / DIPOLE_COLUMN))


def quantise(model: LearnedCoupling | None = None, *, bits: int = 4, orders: int = 6, protected: int = 4) -> Quantised:
    """Quantise `model`, by default the shipped one for thin windings."""
    model = model or shipped_model()
    bits = whole_number("bits", bits, 1, 16)
    orders = whole_number("orders", orders, 1, 48 // bits)
    protected = whole_number("protected", protected, 0, orders)
    rest = np.concatenate([w.ravel() / (np.abs(w).max() or 1.0) for w in _layers(model)])
    codes = np.empty((orders, len(rest)), int)
    for order in range(orders):
        codes[order] = np.clip(np.floor((rest + 1) * 2 ** (bits - 1)), 0, 2**bits - 1)
        rest = (rest + 1) * 2**bits - (2 * codes[order] + 1)
    return Quantised(model, bits, protected, codes)
