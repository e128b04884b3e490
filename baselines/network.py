"""A small multilayer perceptron that runs in kernels, and its safetensors file."""

import functools
import itertools
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from pydantic import ValidationError
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from magswarm_env.base.checks import Array, Frozen, InputError, one_line
from magswarm_env.base.files import replace_file
from magswarm_env.kernels.formula import WIDTH, Pack, aligned, formula, load, spread, store, store_all
from magswarm_env.kernels.jit import kernel, routine
from magswarm_env.kernels.threads import per_thread

# A file of one network is of version 1, so that every release reads it. Version 2 holds several.
_ONE = 1
_SEVERAL = 2
_BLOCK = 4  # outputs summed at once: enough to hide an addition's latency, and few enough for AVX2's registers
_MOST_BYTES = 16 * 2**20
Notes = TypeVar("Notes", bound=Frozen)


@formula
def activation(x: Pack) -> Pack:
    """x/√(1 + x²): shaped like tanh, with slope at most 1, and needing no exponential."""
    return x / np.sqrt(1.0 + x * x)


@per_thread
def _scratch(shape: tuple[int, ...]) -> Array:
    return aligned(np.zeros(shape))


class Packed(NamedTuple):
    """A network as `forward` takes it.

    Attributes:
        table: (rows, 4) for each block of four outputs, its biases and then its weights, input by input.
        widths: The count of inputs, and then that of each layer's outputs.
    """

    table: Array
    widths: Array


@dataclass(frozen=True, eq=False)
class Network:
    """`activation` follows every layer but the last. Weights are (outputs, inputs)."""

    weights: tuple[Array, ...]
    biases: tuple[Array, ...]

    def __setstate__(self, state: dict[str, object]) -> None:
        """Leave out what was cached: a pickle keeps no alignment, and an older one may hold another layout."""
        vars(self).update(weights=state["weights"], biases=state["biases"])

    @functools.cached_property
    def packed(self) -> Packed:
        """For `forward`."""
        rows = []
        for weight, bias in zip(self.weights, self.biases, strict=True):
            table = np.pad(np.vstack([bias, weight.T]), ((0, 0), (0, -len(bias) % _BLOCK)))
            rows += np.hsplit(table, table.shape[1] // _BLOCK)
        widths = np.array([self.weights[0].shape[1], *map(len, self.biases)])
        return Packed(aligned(np.vstack(rows)), widths)

    def scratch(self) -> Array:
        """This thread's room for `forward`: the inputs, then each layer's outputs, each as a pack of eight samples."""
        return _scratch(self._room)

    @functools.cached_property
    def _room(self) -> tuple[int, int, int]:
        blocks = -(-int(self.packed.widths.max()) // _BLOCK)
        return len(self.weights) + 1, _BLOCK * blocks, WIDTH

    def __call__(self, inputs: Array) -> Array:
        """(N, outputs) for `inputs` (N, inputs)."""
        out = np.empty((len(inputs), len(self.biases[-1])))
        _run(np.ascontiguousarray(inputs, float), self.packed, self.scratch(), out)
        return out

    def lipschitz(self) -> float:
        """The product of the layers' spectral norms, which bounds the network's Lipschitz constant."""
        return float(np.prod([np.linalg.norm(weight, 2) for weight in self.weights]))

    def save(self, path: str | os.PathLike[str], kind: str, notes: Frozen) -> None:
        """Write a safetensors file whose metadata holds the format, its version and `notes`."""
        save_networks(path, kind, [(self, notes)])


def _prefixes(version: int, count: int) -> list[str]:
    """What the names of each network's tensors start with."""
    return [""] if version == _ONE else [f"{number}." for number in range(count)]


def save_networks(path: str | os.PathLike[str], kind: str, networks: Sequence[tuple[Network, Frozen]]) -> None:
    """Write networks, each with its notes, into one file."""
    version = _ONE if len(networks) == 1 else _SEVERAL
    tensors: dict[str, Array] = {}
    for prefix, (network, _) in zip(_prefixes(version, len(networks)), networks, strict=True):
        tensors |= {f"{prefix}weight{i}": weight for i, weight in enumerate(network.weights)}
        tensors |= {f"{prefix}bias{i}": bias for i, bias in enumerate(network.biases)}
    notes = [each.model_dump(mode="json") for _, each in networks]
    header = {"format": kind, "version": version, "notes": notes[0] if version == _ONE else notes}
    contiguous = {name: np.ascontiguousarray(tensor) for name, tensor in tensors.items()}
    replace_file(Path(path), save(contiguous, {"magswarm": json.dumps(header)}))


def _checked_network(tensors: Mapping[str, Array], prefix: str, ends: tuple[int, int] | None) -> Network:
    layers = range(sum(name.startswith(prefix) for name in tensors) // 2)
    try:
        weights = tuple(tensors[f"{prefix}weight{i}"].astype(float) for i in layers)
        biases = tuple(tensors[f"{prefix}bias{i}"].astype(float) for i in layers)
    except KeyError as missing:
        raise InputError(f"it has no tensor {missing}") from None
    if not weights:
        raise InputError(f"it has no tensor '{prefix}weight0'")
    inputs, outputs = ends or (weights[0].shape[-1], biases[-1].size)
    widths = [inputs, *(bias.size for bias in biases)]
    shapes = [((b, a), (b,)) for a, b in itertools.pairwise(widths)]
    if widths[-1] != outputs or [(w.shape, b.shape) for w, b in zip(weights, biases, strict=True)] != shapes:
        raise InputError(f"its layers do not lead from {inputs} inputs to {outputs} outputs")
    if not all(np.isfinite(array).all() for array in weights + biases):
        raise InputError("a weight is not finite")
    return Network(weights, biases)


def load_networks(
    path: str | os.PathLike[str], kind: str, notes: type[Notes], ends: tuple[int, int] | None, most: int
) -> list[tuple[Network, Notes]]:
    """Read the `most` networks or fewer that `save_networks` wrote, up to 16 MiB in all.

    Each must have `ends` inputs and outputs, if given.
    """
    versions = [_ONE] if most == 1 else [_ONE, _SEVERAL]
    try:
        if Path(path).stat().st_size > _MOST_BYTES:
            raise InputError(f"larger than the {_MOST_BYTES // 2**20} MiB that a network may be")
        with safe_open(path, "numpy") as file:
            header = json.loads((file.metadata() or {}).get("magswarm", "{}"))
            if not isinstance(header, dict) or header.get("format") != kind:
                raise InputError(f"not a {kind} file")
            if (version := header.get("version")) not in versions:
                raise InputError(
                    f"format version {version!r}, but this magswarm reads {' and '.join(map(str, versions))}"
                )
            names = file.keys()
            tensors = {name: file.get_tensor(name) for name in names}
        stored = [header.get("notes")] if version == _ONE else header.get("notes")
        if not (isinstance(stored, list) and 1 <= len(stored) <= most):
            raise InputError(f"its notes must list 1 to {most} networks")
        return [
            (_checked_network(tensors, prefix, ends), notes.model_validate(own))
            for prefix, own in zip(_prefixes(version, len(stored)), stored, strict=True)
        ]
    except ValidationError as error:
        raise InputError(f"{path}: {one_line(error)}") from None
    except (OSError, SafetensorError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def load_network(
    path: str | os.PathLike[str], kind: str, notes: type[Notes], ends: tuple[int, int] | None = None
) -> tuple[Network, Notes]:
    """Read what `Network.save` wrote. See `load_networks`."""
    return load_networks(path, kind, notes, ends, most=1)[0]


@formula
def _biases(rows: Array, at: int) -> tuple[Pack, ...]:
    return tuple(spread(rows[at, i]) for i in range(_BLOCK))


@formula
def _add_input(sums: tuple[Pack, ...], rows: Array, at: int, value: Pack) -> tuple[Pack, ...]:
    return tuple(total + rows[at, i] * value for i, total in enumerate(sums))


@routine
def forward(packed: Packed, scratch: Array) -> None:
    """Run `Network.packed` on the eight samples in `scratch[0]`. The outputs are then in `scratch[-1]`.

    Each sum runs in one fixed order, so a result does not depend on the batch that it is in.
    """
    widths = packed.widths
    at = 0
    layers = len(widths) - 1
    for layer in range(layers):
        source, target = scratch[layer], scratch[layer + 1]
        for first in range(0, widths[layer + 1], _BLOCK):
            sums = _biases(packed.table, at)
            for i in range(widths[layer]):
                sums = _add_input(sums, packed.table, at + 1 + i, load(source, i))
            at += 1 + widths[layer]
            store_all(target[first:], sums)
            for i in range(first, first + _BLOCK * (layer < layers - 1)):
                store(target, i, activation(load(target, i)))


@kernel
def _run(inputs: Array, packed: Packed, scratch: Array, out: Array) -> None:
    for first in range(0, len(inputs), WIDTH):
        count = min(WIDTH, len(inputs) - first)
        for slot in range(count):
            for i in range(inputs.shape[1]):
                scratch[0, i, slot] = inputs[first + slot, i]
        forward(packed, scratch)
        for slot in range(count):
            for i in range(out.shape[1]):
                out[first + slot, i] = scratch[-1, i, slot]
