"""Let a `LaneFunction` take and give arrays or torch's tensors. torch is imported only by a caller who has a tensor."""

import functools
import math
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from magswarm_env.base.checks import Array, InputError, finite_array
from magswarm_env.dynamics.derivatives import LaneFunction, jacobian

if TYPE_CHECKING:
    import torch

# What comes out is a tensor if one went in, which the types cannot say of a `State`'s fields.
ArrayOrTensor: TypeAlias = Any


def is_tensor(value: object) -> bool:
    return (torch := sys.modules.get("torch")) is not None and isinstance(value, torch.Tensor)


def as_array(value: ArrayOrTensor) -> ArrayLike:
    """The numbers of a tensor, without its graph. Anything else passes as it is."""
    return value.detach().cpu().double().numpy() if is_tensor(value) else value


class Argument(NamedTuple):
    """What a caller gave, its numbers once checked, and the `shape` of one lane's."""

    given: ArrayOrTensor
    values: Array
    shape: tuple[int, ...]

    @classmethod
    def checked(cls, name: str, given: ArrayOrTensor, shape: tuple[int, ...]) -> "Argument":
        return cls(given, finite_array(name, as_array(given), (..., *shape)), shape)

    @property
    def batch(self) -> tuple[int, ...]:
        return self.values.shape[: self.values.ndim - len(self.shape)]


class Lanes(NamedTuple):
    """Arguments that are broadcast to one `batch`: `inputs` (lanes, k) end to end, and `time` (lanes,) [s]."""

    batch: tuple[int, ...]
    inputs: Array
    time: Array

    @classmethod
    def of(cls, arguments: Sequence[Argument], time: Array) -> "Lanes":
        batches = [time.shape, *(argument.batch for argument in arguments)]
        try:
            batch = np.broadcast_shapes(*batches)
        except ValueError:
            shapes = ", ".join(map(str, dict.fromkeys(batches)))
            raise InputError(f"the batch axes of the arguments do not broadcast: they are {shapes}") from None
        lanes = math.prod(batch)
        columns = [
            np.broadcast_to(each.values, batch + each.shape).reshape(lanes, math.prod(each.shape)) for each in arguments
        ]
        return cls(batch, np.hstack(columns), np.broadcast_to(time, batch).ravel())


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
                raise InputError("the model has first derivatives only: leave out create_graph=True")
            (gradient,) = gradients
            return torch.einsum("lm,lmk->lk", gradient, torch.as_tensor(context.jacobian()).to(gradient)), None, None

    return Recorded


def evaluate(function: LaneFunction, arguments: Sequence[Argument], time: Array) -> ArrayOrTensor:
    """(..., m) for `arguments` that make up its inputs. If any is a tensor, so is the result, with its gradient."""
    lanes = Lanes.of(arguments, time)
    shape = (*lanes.batch, len(function.output_scales))
    tensors = [argument.given for argument in arguments if is_tensor(argument.given)]
    if not tensors:
        return function.call(lanes.inputs, lanes.time).reshape(shape)
    import torch

    columns = []
    for given, values, own in arguments:
        # In double precision whatever was given, since a hold changes a position by a small part of itself.
        tensor = (given if is_tensor(given) else torch.as_tensor(values)).to(tensors[0].device, torch.float64)
        columns.append(tensor.broadcast_to(lanes.batch + own).reshape(len(lanes.time), math.prod(own)))
    return _recorded().apply(torch.hstack(columns), function, lanes).reshape(shape)
