"""Let a `LaneFunction` take and give the arrays of any back end, with any batch axes."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from magswarm_env.base.arrays import AnyArray, is_jax, is_tensor, is_traced, join, like, namespace
from magswarm_env.base.checks import Array, InputError, finite_array, require_shape
from magswarm_env.differentiable.backends import Backend
from magswarm_env.dynamics.derivatives import LaneFunction, jacobian, require_room

if TYPE_CHECKING:
    import torch


def as_array(value: AnyArray) -> AnyArray:
    """The numbers of a tensor, without its graph. Anything else passes as it is."""
    if is_traced(value):
        raise InputError("this needs plain numbers, so call it outside jit, grad and vmap")
    return value.detach().cpu().double().numpy() if is_tensor(value) else value


class Argument(NamedTuple):
    """What a caller gave, its numbers once checked, and the `shape` of one lane's. A traced one has no numbers."""

    given: AnyArray
    values: Array | None
    shape: tuple[int, ...]

    @classmethod
    def checked(cls, name: str, given: AnyArray, shape: tuple[int, ...]) -> "Argument":
        if is_traced(given):
            require_shape(name, tuple(given.shape), (..., *shape))
            return cls(given, None, shape)
        values = finite_array(name, as_array(given), (..., *shape))
        return cls(given if is_tensor(given) or is_jax(given) else values, values, shape)

    @property
    def batch(self) -> tuple[int, ...]:
        return tuple(self.given.shape[: self.given.ndim - len(self.shape)])


class Lanes(NamedTuple):
    """Arguments that are broadcast to one `batch`: `inputs` (lanes, k) end to end, and `time` (lanes,) [s]."""

    batch: tuple[int, ...]
    inputs: AnyArray
    time: AnyArray

    @classmethod
    def of(cls, arguments: Sequence[Argument], time: AnyArray, model: AnyArray = None) -> "Lanes":
        """As NumPy's arrays, or else `like` the `model` and with their gradients."""
        batches = [tuple(time.shape), *(argument.batch for argument in arguments)]
        try:
            batch = np.broadcast_shapes(*batches)
        except ValueError:
            shapes = ", ".join(map(str, dict.fromkeys(batches)))
            raise InputError(f"the batch axes of the arguments do not broadcast: they are {shapes}") from None
        lanes = math.prod(batch)
        time = as_array(time) if model is None else like(time, model)
        xp = namespace(time)
        columns = []
        for given, values, shape in arguments:
            column = xp.broadcast_to(values if model is None else like(given, model), batch + shape)
            columns.append(column.reshape(lanes, math.prod(shape)))
        return cls(batch, join(columns), xp.broadcast_to(time, batch).reshape(lanes))


@functools.cache
def _recorded() -> "type[torch.autograd.Function]":
    import torch

    class Recorded(torch.autograd.Function):
        """`lanes` has the numbers of the tensor `inputs`, which is there to take the gradient."""

        @staticmethod
        def forward(context: Any, inputs: torch.Tensor, function: LaneFunction, lanes: Lanes) -> torch.Tensor:
            context.jacobian = functools.cache(lambda: jacobian(function, lanes.inputs, lanes.time))
            return torch.as_tensor(function.call(lanes.inputs, lanes.time)).to(inputs)

        @staticmethod
        def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, None, None]:
            if torch.is_grad_enabled():
                raise InputError('this model has first derivatives only: make it with backend="torch"')
            (gradient,) = gradients
            return torch.einsum("lm,lmk->lk", gradient, torch.as_tensor(context.jacobian()).to(gradient)), None, None

    return Recorded


class ByKernels:
    """Evaluates on NumPy's arrays. If an argument is a tensor, so is the result, and differences give its gradient."""

    def model_of(self, given: Sequence[AnyArray]) -> None:
        """See `Lanes.of`."""

    def evaluate(self, function: LaneFunction, arguments: Sequence[Argument], time: AnyArray) -> AnyArray:
        """(..., m) for `arguments` that make up its inputs."""
        lanes = Lanes.of(arguments, time)
        shape = (*lanes.batch, len(function.output_scales))
        tensors = [argument.given for argument in arguments if is_tensor(argument.given)]
        if not tensors:
            return function.call(lanes.inputs, lanes.time).reshape(shape)
        # In double precision whatever was given, since a hold changes a position by a small part of itself.
        inputs = Lanes.of(arguments, time, tensors[0].new_zeros(()).double()).inputs
        return _recorded().apply(inputs, function, lanes).reshape(shape)

    def jacobian(self, function: LaneFunction, inputs: Array, time: Array) -> Array:
        """(lanes, m, varied) by the inputs that have a scale."""
        return jacobian(function, inputs, time)[..., function.input_scales > 0]


class ByArrays:
    """As `ByKernels`, in the arrays of a `backend`, and with exact derivatives. `widest` forces double precision."""

    def __init__(self, backend: Backend, widest: bool = False) -> None:
        self._backend = backend
        self._widest = widest

    def model_of(self, given: Sequence[AnyArray]) -> AnyArray:
        if any(is_tensor(each) if self._backend.name == "jax" else is_jax(each) for each in given):
            raise InputError(f"this model is for {self._backend.name}, and was given the other library's array")
        model = self._backend.model_of(given)
        return model.double() if self._widest else model

    def evaluate(self, function: LaneFunction, arguments: Sequence[Argument], time: AnyArray) -> AnyArray:
        given = [each.given for each in arguments]
        lanes = Lanes.of(arguments, time, self.model_of(given if any(map(_is_own, given)) else [*given, time]))
        found = self._backend.compiled(function.call)(lanes.inputs, lanes.time)
        return found.reshape(*lanes.batch, len(function.output_scales))

    def jacobian(self, function: LaneFunction, inputs: AnyArray, time: AnyArray) -> AnyArray:
        require_room(len(inputs), function)
        varied = np.flatnonzero(function.input_scales)
        directions = like(varied[:, None] == np.arange(inputs.shape[1]), inputs)
        return self._backend.compiled(_forward_mode(self._backend, function.call))(inputs, time, directions)


def _is_own(value: AnyArray) -> bool:
    return is_tensor(value) or is_jax(value)


@functools.lru_cache(maxsize=16)
def _forward_mode(backend: Backend, call: Callable[..., AnyArray]) -> Callable[..., AnyArray]:
    """Lanes do not act on each other, so one pass for each direction serves all."""

    def slopes(inputs: AnyArray, time: AnyArray, directions: AnyArray) -> AnyArray:
        def along(direction: AnyArray) -> AnyArray:
            return backend.transforms.jvp(lambda values: call(values, time), (inputs,), (0 * inputs + direction,))[1]

        return namespace(inputs).permute_dims(backend.transforms.vmap(along)(directions), (1, 2, 0))

    return slopes
