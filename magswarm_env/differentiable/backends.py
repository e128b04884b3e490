"""What JAX and torch do in their own ways: loops whose length depends on the state, compiling, and derivatives."""

import contextlib
import dataclasses
import functools
import importlib
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from magswarm_env.base.arrays import AnyArray
from magswarm_env.base.checks import InputError
from magswarm_env.kernels.cache import cache_folder
from magswarm_env.simulator.state import ChargedState, State

Carry = TypeVar("Carry")  # any tree of arrays
Body = Callable[[AnyArray, Carry], Carry]  # from the number of a pass and its carry, to the next carry

_BLOCK = 32  # passes of a loop
_EXTRAS = {"jax": "jax", "torch": "learn"}


class Backend(Protocol):
    """Attributes:
    transforms: The module with its `vmap` and `jvp`.
    """

    name: str
    transforms: Any

    def __hash__(self) -> int: ...

    def model_of(self, arguments: Sequence[AnyArray]) -> AnyArray:
        """A number with the precision and the device that these call for, for `like`."""

    def tree_map(self, function: Callable[..., AnyArray], *trees: Carry) -> Carry: ...

    def compiled(self, function: Callable[..., Any]) -> Callable[..., Any]: ...

    def repeat(self, body: Body[Carry], carry: Carry, passes: int) -> Carry: ...

    def mean(self, terms: Callable[[AnyArray], tuple[AnyArray, ...]], rows: AnyArray, size: AnyArray) -> Any:
        """Of the `terms` of each of `rows` (count, parts). Each has the shape of `size`."""

    def repeat_for_all(self, body: Body[Carry], carry: Carry, counts: AnyArray, most: int) -> Carry:
        """As many passes as the largest of `counts`, also across a `vmap`. None of them is above `most`."""


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(f"this needs {name}: install magswarm with the extra [{_EXTRAS[name]}] ({error})") from None


class _Jax:
    """See `Backend`."""

    name = "jax"

    def __init__(self) -> None:
        self._jax = self.transforms = jax = _library("jax")
        for kind in (State, ChargedState):
            with contextlib.suppress(ValueError):  # the user has done it
                jax.tree_util.register_dataclass(kind, [field.name for field in dataclasses.fields(kind)], [])
        if jax.config.jax_compilation_cache_dir is None and (folder := cache_folder("magswarm_env")):
            jax.config.update("jax_compilation_cache_dir", str(folder.with_name("jax")))
        self._largest = jax.custom_batching.custom_vmap(lambda counts: counts.max())
        self._largest.def_vmap(lambda size, batched, counts: (self._largest(counts), False))
        self.tree_map = jax.tree.map
        self.compiled = functools.lru_cache(maxsize=64)(jax.jit)

    def model_of(self, arguments: Sequence[AnyArray]) -> AnyArray:
        own = [each for each in arguments if isinstance(each, self._jax.Array)]
        return self._jax.numpy.zeros((), self._jax.numpy.result_type(np.float32 if own else float, *own))

    def repeat(self, body: Body[Carry], carry: Carry, passes: int) -> Carry:
        return self._jax.lax.fori_loop(0, passes, body, carry)

    def mean(self, terms: Callable[[AnyArray], tuple[AnyArray, ...]], rows: AnyArray, size: AnyArray) -> Any:
        """Row by row, so that what is stored on the way stays in the cache."""
        jax = self._jax
        checkpointed = jax.checkpoint(terms, prevent_cse=False)

        def add(number: AnyArray, sums: tuple[AnyArray, ...]) -> tuple[AnyArray, ...]:
            return self.tree_map(jax.numpy.add, sums, checkpointed(rows[number]))

        zeros = (jax.numpy.zeros_like(size),) * len(jax.eval_shape(checkpointed, rows[0]))
        return tuple(total / len(rows) for total in self.repeat(add, zeros, len(rows)))

    def repeat_for_all(self, body: Body[Carry], carry: Carry, counts: AnyArray, most: int) -> Carry:
        """Reverse derivatives need a loop of fixed length, so the passes that no lane needs are skipped.

        Each keeps only its start for the way back. A long loop goes in blocks that do the same, and are skipped whole.
        """
        jax = self._jax
        needed = self._largest(counts)

        def if_needed(work: Body[Carry]) -> Body[Carry]:
            def maybe(number: AnyArray, carry: Carry) -> Carry:
                return jax.lax.cond(number < needed, kept(work), lambda _, same: same, number, carry)

            return kept(maybe)

        def block(first: AnyArray, carry: Carry) -> Carry:
            return self.repeat(lambda number, carry: one(first + number, carry), carry, min(most, _BLOCK))

        kept = functools.partial(jax.checkpoint, prevent_cse=False)
        one = if_needed(body)
        if most <= _BLOCK:
            return block(0, carry)
        blocks = math.ceil(most / _BLOCK)
        return self.repeat(lambda number, carry: if_needed(block)(number * _BLOCK, carry), carry, blocks)


class _Torch:
    """See `Backend`."""

    name = "torch"

    def __init__(self) -> None:
        self._torch = torch = _library("torch")
        self.transforms = torch.func
        self.tree_map = importlib.import_module("torch.utils._pytree").tree_map
        for kind in (State, ChargedState):
            with contextlib.suppress(ValueError):  # the user has done it
                torch.export.register_dataclass(kind)

        class Largest(torch.autograd.Function):  # type: ignore[name-defined]
            @staticmethod
            def forward(counts: AnyArray) -> AnyArray:
                return counts.max()

            @staticmethod
            def setup_context(context: Any, inputs: Any, output: Any) -> None:
                context.mark_non_differentiable(output)

            @staticmethod
            def vmap(info: Any, axes: Any, counts: AnyArray) -> tuple[AnyArray, None]:
                return Largest.apply(counts), None

        self._largest = Largest.apply

    def model_of(self, arguments: Sequence[AnyArray]) -> AnyArray:
        torch = self._torch
        own = [each for each in arguments if isinstance(each, torch.Tensor)]
        kinds = [torch.float32, *(each.dtype for each in own)] if own else [torch.float64]
        device = next((each.device for each in own if each.device.type != "cpu"), "cpu")
        return torch.zeros((), dtype=functools.reduce(torch.promote_types, kinds), device=device)

    def compiled(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return function

    def repeat(self, body: Body[Carry], carry: Carry, passes: int) -> Carry:
        for number in range(passes):
            carry = body(number, carry)
        return carry

    def mean(self, terms: Callable[[AnyArray], tuple[AnyArray, ...]], rows: AnyArray, size: AnyArray) -> Any:
        """All rows at once, since each operation has its price."""
        return tuple(term.mean(axis=0) for term in terms(rows.T.reshape(*rows.T.shape, *[1] * size.ndim)))

    def repeat_for_all(self, body: Body[Carry], carry: Carry, counts: AnyArray, most: int) -> Carry:
        return self.repeat(body, carry, int(self._largest(counts)) if counts.numel() else 0)


@functools.cache
def backend_named(name: str) -> Backend:
    """This is what imports the library, which is "jax" or "torch"."""
    return {"jax": _Jax, "torch": _Torch}[name]()  # type: ignore[return-value]
