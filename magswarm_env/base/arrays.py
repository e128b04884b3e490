"""Array operations that serve NumPy, JAX and torch alike. Neither of the last two is imported here.

Each has finite derivatives of every order wherever it has a finite value.
"""

import functools
import itertools
import math
import operator
import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

AnyArray: TypeAlias = Any  # of NumPy, JAX or torch
_SHORT = 32  # entries of an axis


def is_numpy(value: object) -> bool:
    """Plain numbers count too."""
    return isinstance(value, np.ndarray | np.generic | float | int)


def is_tensor(value: object) -> bool:
    return (torch := sys.modules.get("torch")) is not None and isinstance(value, torch.Tensor)


def is_jax(value: object) -> bool:
    return (jax := sys.modules.get("jax")) is not None and isinstance(value, jax.Array)


def is_traced(value: object) -> bool:
    """Whether it only stands for numbers, as under `jax.jit` or `torch.func.vmap`."""
    if is_tensor(value):  # under a transform, even a constant hides its numbers
        return bool(sys.modules["torch"]._C._are_functorch_transforms_active())
    return is_jax(value) and isinstance(value, sys.modules["jax"].core.Tracer)


def namespace(array: AnyArray) -> Any:
    """The module of the array API's functions for it."""
    if is_numpy(array):
        return np
    from array_api_compat import array_namespace

    return array_namespace(array)


def like(value: AnyArray, model: AnyArray) -> AnyArray:
    """`value` as an array of the library, the precision and the device of `model`. It keeps any gradient."""
    if not is_tensor(model):
        return namespace(model).asarray(value, dtype=model.dtype)
    tensor = value if is_tensor(value) else sys.modules["torch"].from_numpy(np.array(value, float))
    return tensor.to(model.device, model.dtype)


def detached(array: AnyArray) -> AnyArray:
    """With no gradient."""
    if is_jax(array):
        return sys.modules["jax"].lax.stop_gradient(array)
    return array.detach() if is_tensor(array) else array


def whole(array: AnyArray) -> AnyArray:
    """As integers, for an index."""
    xp = namespace(array)
    return xp.astype(detached(array), xp.int32)


def rows_at(table: ArrayLike, index: AnyArray, model: AnyArray) -> AnyArray:
    """The rows of a constant `table` at each whole `index`, `like` the `model`."""
    table = like(table, model)
    return namespace(model).take(table, index.reshape(-1), axis=0).reshape(*index.shape, *table.shape[1:])


def root(square: AnyArray) -> AnyArray:
    """The square root, whose slope at zero is taken as zero."""
    xp = namespace(square)
    if xp is np:
        return np.sqrt(square)
    return xp.where(square == 0, 0.0, xp.sqrt(xp.where(square == 0, 1.0, square)))


def widened(array: AnyArray, shape: Sequence[int]) -> AnyArray:
    """`np.broadcast_to`. Its gradient is a sum, so for JAX it copies along short axes. See `summed`."""
    xp = namespace(array)
    for axis in range(-array.ndim, 0) if is_jax(array) else ():
        if array.shape[axis] == 1 < shape[axis] <= _SHORT:
            array = xp.concat([array] * shape[axis], axis=axis)
    return xp.broadcast_to(array, tuple(shape))


def summed(array: AnyArray, axis: int) -> AnyArray:
    """On a CPU, JAX's sum over a short axis takes up to fifty times as long as adding its slices."""
    if is_jax(array) and 0 < array.shape[axis] <= _SHORT:
        return functools.reduce(operator.add, namespace(array).unstack(array, axis=axis))
    return array.sum(axis=axis)


def times(a: AnyArray, b: AnyArray) -> AnyArray:
    """`a * b` for arrays that are `widened` to one shape."""
    shape = np.broadcast_shapes(tuple(a.shape), tuple(b.shape))
    return widened(a, shape) * widened(b, shape) if is_jax(a) or is_jax(b) else a * b


def dot(a: AnyArray, b: AnyArray) -> AnyArray:
    """Along the last axis."""
    return np.vecdot(a, b) if is_numpy(a) and is_numpy(b) else summed(times(a, b), -1)


def length(vector: AnyArray) -> AnyArray:
    """Along the last axis."""
    return root(dot(vector, vector))


def matvec(matrix: AnyArray, vector: AnyArray) -> AnyArray:
    """`np.matvec`, of which the `matrix` may be a constant. No accelerator lowers its precision, as for `@` it may."""
    return np.matvec(matrix, vector) if is_numpy(vector) else dot(like(matrix, vector), vector[..., None, :])


def clip(value: AnyArray, least: AnyArray = -math.inf, most: AnyArray = math.inf) -> AnyArray:
    """On a limit, it has the slope of the side within."""
    xp = namespace(value)
    if xp is np:
        return np.clip(value, least, most)
    return xp.where(value < least, least, xp.where(value > most, most, value))


def interp(x: AnyArray, knots: Sequence[float], values: Sequence[float]) -> AnyArray:
    """`np.interp`, for a few constant `knots`."""
    found = 0.0 * x + float(values[0])
    for (left, low), (right, high) in itertools.pairwise(zip(map(float, knots), map(float, values), strict=True)):
        found = found + (high - low) * clip((x - left) / (right - left), 0.0, 1.0)
    return found


def erfc(x: AnyArray) -> AnyArray:
    return x.erfc() if is_tensor(x) else sys.modules["jax"].lax.erfc(x)


def join(arrays: Sequence[AnyArray], axis: int = -1) -> AnyArray:
    """`np.concatenate`."""
    return namespace(arrays[0]).concat(list(arrays), axis=axis)


def stack(arrays: Sequence[AnyArray], axis: int = -1) -> AnyArray:
    """`np.stack` of arrays that broadcast."""
    xp = namespace(arrays[0])
    return xp.stack(xp.broadcast_arrays(*arrays), axis=axis)


def parts(array: AnyArray) -> Any:
    """The tuple of its entries along the last axis, which is how formulas take a vector."""
    if is_numpy(array):
        return tuple(array[..., i] for i in range(array.shape[-1]))
    return tuple(array.unbind(-1) if is_tensor(array) else namespace(array).unstack(array, axis=-1))


def placed(values: AnyArray, places: ArrayLike, size: int) -> AnyArray:
    """(..., size) with `values` (..., count) at those `places`, and zeros elsewhere."""
    if is_numpy(values):
        found = np.zeros((*values.shape[:-1], size))
        found[..., places] = values  # type: ignore[index]
        return found
    source = np.full(size, values.shape[-1])
    source[places] = np.arange(values.shape[-1])  # type: ignore[index]
    return join([values, like(np.zeros((*values.shape[:-1], 1)), values)])[..., source]


def spread(values: AnyArray, chosen: AnyArray) -> AnyArray:
    """`values` (..., count) where the constant booleans `chosen` are true, and zeros elsewhere."""
    return placed(values, np.flatnonzero(chosen), chosen.size).reshape((*values.shape[:-1], *chosen.shape))


def picked(values: AnyArray, chosen: AnyArray) -> AnyArray:
    """The reverse of `spread`."""
    return values.reshape((*values.shape[: values.ndim - chosen.ndim], chosen.size))[..., np.flatnonzero(chosen)]


def as_records(kind: np.dtype[np.void], fields: dict[str, AnyArray]) -> AnyArray:
    """NumPy's records of that `kind`, which kernels take. Other arrays stay in the dict, which is read the same way."""
    name, first = next(iter(fields.items()))
    if not is_numpy(first):
        return fields
    records = np.empty(first.shape[: first.ndim - kind[name].ndim], kind)
    for name, values in fields.items():
        records[name] = values
    return records
