"""Straight-line arithmetic for kernels, on floats or on packs of eight.

numba spends a tenth of a second or more on each function that it compiles, however small, and its
loop vectoriser does not pay on loops of a few dozen items. A `formula` avoids both: the Python function
is run once on stand-ins that write each operation into the calling kernel as one LLVM instruction. A
pack is an LLVM vector, which compiles to the widest instructions that the processor has.

A formula takes and returns floats, packs and tuples of them. It may use + − * /, `abs` and `sqrt`,
index float arrays with its integer arguments, and call other formulas. It cannot branch on a value, but it may `pick`.

Called from Python, a formula takes arrays of NumPy, JAX or torch in place of its floats. That is how the differentiable
back ends have the kernels' physics.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import lower_builtin, models, register_model, type_callable

from magswarm_env.base.arrays import namespace, root
from magswarm_env.base.checks import Array

Function = TypeVar("Function", bound=Callable[..., Any])
Pack = Any  # eight floats, or one; only numba has a type for it
WIDTH = 8
_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, WIDTH)


class _PackType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Pack")


_PACK = _PackType()
register_model(_PackType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _operators(instruction: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    def emit(self: "_Number", a: Any, b: Any) -> "_Number":
        packed = _PACK in (_type_of(a), _type_of(b))
        a, b = (_packed(self.builder, x) if packed else _llvm(x) for x in (a, b))
        return _Number(self.builder, getattr(self.builder, instruction)(a, b, flags=["contract"]))

    return (lambda self, other: emit(self, self, other)), (lambda self, other: emit(self, other, self))


class _Number:
    """Stands in for a float or a pack."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder = builder
        self.value = value

    __add__, __radd__ = _operators("fadd")
    __sub__, __rsub__ = _operators("fsub")
    __mul__, __rmul__ = _operators("fmul")
    __truediv__, __rtruediv__ = _operators("fdiv")

    def __neg__(self) -> "_Number":
        return _Number(self.builder, self.builder.fneg(self.value))

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch on a value")

    def __abs__(self) -> "_Number":
        return self._intrinsic("fabs")

    def sqrt(self) -> "_Number":
        return self._intrinsic("sqrt")

    def _intrinsic(self, name: str) -> "_Number":
        kind = self.value.type
        name = f"llvm.{name}.v{WIDTH}f64" if kind == _VECTOR else f"llvm.{name}.f64"
        function = cgutils.get_or_insert_function(self.builder.module, ir.FunctionType(kind, [kind]), name)
        return _Number(self.builder, self.builder.call(function, [self.value]))


class _Array:
    """Stands in for a float array. `address` maps an index to a pointer."""

    def __init__(self, builder: ir.IRBuilder, ndim: int, address: Callable[[tuple[Any, ...]], Any]) -> None:
        self.ndim = ndim
        self.builder = builder
        self.address = lambda index: address(index if isinstance(index, tuple) else (index,))

    def __getitem__(self, index: Any) -> _Number:
        return _Number(self.builder, self.builder.load(self.address(index)))

    def __setitem__(self, index: Any, value: Any) -> None:
        self.builder.store(_llvm(value), self.address(index))


def _llvm(value: _Number | float) -> ir.Value:
    return value.value if isinstance(value, _Number) else _DOUBLE(float(value))


def _shuffle(builder: ir.IRBuilder, value: ir.Value, order: list[int]) -> ir.Value:
    return builder.shuffle_vector(value, value, ir.VectorType(_INDEX, WIDTH)(order))


def _packed(builder: ir.IRBuilder, number: _Number | float) -> ir.Value:
    value = _llvm(number)
    if value.type == _VECTOR:
        return value
    return _shuffle(builder, builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0)), [0] * WIDTH)


def _type_of(result: Any) -> types.Type:
    if result is None:
        return types.none
    if isinstance(result, tuple):
        return types.Tuple([_type_of(item) for item in result])
    return _PACK if _llvm(result).type == _VECTOR else types.float64


def _stand_in(context: BaseContext, builder: ir.IRBuilder, kind: types.Type, value: ir.Value) -> Any:
    """The stand-in for an argument. While only types are wanted, `context` and `value` are None."""
    if isinstance(kind, types.BaseTuple):
        parts = cgutils.unpack_tuple(builder, value) if context else [None] * len(kind)
        return tuple(_stand_in(context, builder, *part) for part in zip(kind, parts, strict=True))
    if isinstance(kind, types.Integer):
        return context.cast(builder, value, kind, types.intp) if context else 0
    if kind in (types.float64, _PACK):
        return _Number(builder, value if context else (_VECTOR if kind == _PACK else _DOUBLE)(ir.Undefined))
    if not (isinstance(kind, types.Array) and kind.dtype == types.float64 and kind.layout == "C"):
        raise TypeError(f"a formula takes floats, packs, integers, tuples and C-ordered floats, not {kind}")

    def address(index: tuple[Any, ...]) -> Any:
        if len(index) != kind.ndim:
            raise TypeError(f"a formula must index all {kind.ndim} axes of an array at once")
        if not context:
            return _DOUBLE.as_pointer()(None)
        index = tuple(cgutils.intp_t(i) if isinstance(i, int) else i for i in index)
        return cgutils.get_item_pointer(
            context, builder, kind, context.make_array(kind)(context, builder, value), index
        )

    return _Array(builder, kind.ndim, address)


def _result(context: BaseContext, builder: ir.IRBuilder, result: Any) -> Any:
    if isinstance(result, tuple):
        return context.make_tuple(builder, _type_of(result), [_result(context, builder, x) for x in result])
    return context.get_dummy_value() if result is None else _llvm(result)


def formula(function: Function) -> Function:
    """Let kernels call `function`. It stays an ordinary Python function too."""

    @functools.cache
    @functools.wraps(function)
    def result_type(*kinds: types.Type) -> types.Type:
        scrap = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), []), "scrap")
        builder = ir.IRBuilder(scrap.append_basic_block())
        return _type_of(function(*(_stand_in(None, builder, kind, None) for kind in kinds)))

    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        stand_ins = (_stand_in(context, builder, *arg) for arg in zip(signature.args, args, strict=True))
        return _result(context, builder, function(*stand_ins))

    type_callable(function)(lambda context: result_type)
    lower_builtin(function, types.VarArg(types.Any))(lower)
    return function


def aligned(array: Array) -> Array:
    """A copy that starts on a cache line, so that no pack of it lies across two."""
    space = np.empty(array.nbytes + 64, np.uint8)
    start = -space.ctypes.data % 64
    copy = space[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


def _pack_address(array: _Array, row: int) -> ir.Value:
    return array.builder.bitcast(array.address((row, 0)), _VECTOR.as_pointer())


@formula
def load(array: Any, row: int) -> Pack:
    """A row of an array `(rows, 8)`, as a pack; or an entry of a vector, or inside a formula of a list."""
    if isinstance(array, list) or array.ndim == 1:
        return array[row]
    return _Number(array.builder, array.builder.load(_pack_address(array, row), align=8))


@formula
def store(array: Any, row: int, value: Pack) -> None:
    """The reverse of `load`. A float fills the row."""
    if isinstance(array, list) or array.ndim == 1:
        array[row] = value
    else:
        array.builder.store(_packed(array.builder, value), _pack_address(array, row), align=8)


def load_all(array: Any, first: int, count: int) -> tuple[Pack, ...]:
    """`count` packs from the row `first` on. It is for formulas alone, in which both are constants."""
    return tuple(load(array, first + i) for i in range(count))


@formula
def store_all(array: Any, values: tuple[Pack, ...]) -> None:
    """`store` each of `values`, from the first row on."""
    for i, value in enumerate(values):
        store(array, i, value)


@formula
def store_lane(array: Any, lane: int, values: tuple[float, ...]) -> None:
    """Put the floats `values` in one of the eight places of the first rows."""
    for i, value in enumerate(values):
        array[i, lane] = value


@formula
def spread(value: Any) -> Pack:
    """A pack of eight equal floats."""
    return _Number(value.builder, _packed(value.builder, value))


@formula
def pick(test: Pack, positive: Pack, otherwise: Pack) -> Pack:
    """`positive` where `test` is above zero, and `otherwise` elsewhere, NaN included."""
    if not isinstance(test, _Number):
        return namespace(test).where(test > 0, positive, otherwise)
    builder = test.builder
    packed = _type_of(test) == _PACK
    zero, a, b = (_packed(builder, x) if packed else _llvm(x) for x in (0.0, positive, otherwise))
    return _Number(builder, builder.select(builder.fcmp_ordered(">", test.value, zero), a, b))


@formula
def sqrt(square: Pack) -> Pack:
    return square.sqrt() if isinstance(square, _Number) else root(square)


@formula
def larger(a: Pack, b: Pack) -> Pack:
    """`a`, unless `b` is above it."""
    return pick(b - a, b, a)


@formula
def within(value: Pack, least: Pack, most: Pack) -> Pack:
    return pick(value - most, most, larger(value, least))


def shuffled(pack: Pack, order: Sequence[int | None]) -> Pack:
    """Its entries in that order, with zero for None. It is for formulas alone."""
    indices = ir.VectorType(_INDEX, WIDTH)([WIDTH if each is None else each for each in order])
    return _Number(pack.builder, pack.builder.shuffle_vector(pack.value, _VECTOR([0.0] * WIDTH), indices))


def polynomial(c: Sequence[Any], x: Pack) -> Pack:
    """Of `x`, with the lowest power first. Even and odd terms go apart, which halves the chain of operations."""
    square = x * x
    even, odd = (functools.reduce(lambda total, each: total * square + each, c[i::2][::-1]) for i in range(2))
    return odd * x + even


@formula
def total(pack: Pack) -> Any:
    """The sum of the eight, added in the same order on every processor."""
    for half in (4, 2, 1):
        pack = pack + shuffled(pack, [i ^ half for i in range(WIDTH)])
    return _Number(pack.builder, pack.builder.extract_element(pack.value, _INDEX(0)))
