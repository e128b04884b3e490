"""How kernels are compiled."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.cpython.unsafe.numbers import leading_zeros as leading_zeros
from numba.cpython.unsafe.numbers import trailing_zeros as trailing_zeros
from numba.extending import intrinsic, overload, register_jitable

from magswarm_env.base.checks import Array
from magswarm_env.kernels.cache import enable_cache
from magswarm_env.kernels.formula import WIDTH, Function

# A NamedTuple on its way into a kernel: Python passes `tuple(named)`, and the kernel begins with `Named(*fields)`.
# numba takes the NamedTuple itself too, but spends a microsecond of every call on reading its names.
Fields = tuple[Any, ...]

_OPTIONS = {
    # Fused multiply-add only: the other fast-math flags would hide NaN and reorder sums.
    "fastmath": {"contract"},
    "error_model": "numpy",
    # No reference counts: their atomic updates on shared arrays cost more than the physics.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def inline(function: Function) -> Function:
    """A function with loops or branches, for kernels to call. It may not allocate."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def routine(function: Function) -> Function:
    """As `inline`, for a function too large to copy into each caller."""
    return cast(Function, register_jitable(forceinline=False, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """A function for Python to call: compiled on first use, cached on disk, run without the GIL.

    It may not allocate. Indexing is unchecked, so the caller validates every shape.
    """
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    enable_cache(compiled)
    return cast(Function, compiled)


def as_in_math(function: Callable[..., Any], twin: Callable[[float], float]) -> None:
    """Let kernels call a `function` of arrays. In them it is its `twin` from the module `math`."""
    overload(function, jit_options=_OPTIONS)(lambda x: lambda x: twin(x))


def compiled_for() -> tuple[str, ...]:
    """The system, the processor and the instructions that kernels are compiled for."""
    from numba.core.registry import cpu_target

    return tuple(cpu_target.target_context.codegen().magic_tuple())


@intrinsic
def prefetch(typing: Context, arrays: numba.types.BaseTuple, lane: numba.types.Integer) -> Any:
    """`prefetch(arrays, lane)`: start loading a later lane of each C-ordered array into the cache.

    A large batch does not fit in the cache, and so much work lies between two lanes' first loads that
    the processor does not see the stride. Reaching past the end is harmless: a prefetch never faults.
    """

    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        word = ir.IntType(32)
        size = cgutils.intp_t
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for array_type, value in zip(arrays, cgutils.unpack_tuple(builder, args[0]), strict=True):
            array = context.make_array(array_type)(context, builder, value)
            stride = builder.extract_value(array.strides, 0)
            start = builder.mul(builder.add(args[1], size(2)), stride)
            end = builder.add(start, builder.select(builder.icmp_signed("<", stride, size(1024)), stride, size(1024)))
            with cgutils.for_range_slice(builder, start, end, size(64)) as (offset, _):
                address = cgutils.pointer_add(builder, array.data, offset, cgutils.voidptr_t)
                builder.call(hint, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return numba.none(arrays, numba.intp), lower


def _stack_of(*item: int) -> Callable[[int | tuple[int, ...]], Array]:
    @intrinsic(prefer_literal=True)
    def on_stack(typing: Context, rows: numba.types.Type) -> Any:
        counts = rows if isinstance(rows, numba.types.BaseTuple) else [rows]
        if not all(isinstance(count, numba.types.IntegerLiteral) for count in counts):
            return None
        room = np.empty([count.literal_value for count in counts] + [*item])
        kind = numba.typeof(room)

        def lower(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
        ) -> ir.Value:
            size = cgutils.intp_t
            space = cgutils.alloca_once(builder, ir.DoubleType(), room.size)
            space.align = 64
            array = context.make_array(kind)(context, builder)
            shape, strides = ([size(x) for x in figures] for figures in (room.shape, room.strides))
            context.populate_array(array, data=space, shape=shape, strides=strides, itemsize=size(8), meminfo=None)
            return array._getvalue()

        return kind(rows), lower

    return on_stack


# `stack(rows)`: room (*rows, 8) for a constant count or shape of packs. It is not cleared, and must not be returned.
stack = _stack_of(WIDTH)
float_stack = _stack_of()  # the same for single floats
