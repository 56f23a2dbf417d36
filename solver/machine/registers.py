"""Vector registers for numba kernels.

The hot loops keep their sums in registers across an indirect loop, which the compiler's own vectoriser
does not do. LLVM splits these vectors to fit any processor. No operation mixes lanes, so the register
size does not change the order of a sum.

Offsets count elements from the start of a C-contiguous array, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from ..compiling.jit import OPTIONS
from .aligned import NARROW, WIDE

intrinsic: Any = extending.intrinsic  # its annotations count an argument that callers do not pass


def inlined(function: Callable[..., Any]) -> Any:
    """A small kernel that becomes part of its caller, so that vectors stay in registers."""
    options: dict[str, Any] = OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return njit(forceinline=True, **options)(function)


class Lanes(types.Type):
    def __init__(self, dtype: types.Type, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _spread(context: Any, builder: Any, value: Any, given: types.Type, lanes: Lanes) -> Any:
    """A vector as it is; a number copied into every lane."""
    if isinstance(given, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, lanes.dtype), ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), lanes.count), None))


def _address(context: Any, builder: Any, signature: Any, args: Any, target: types.Type) -> Any:
    """The address of element args[1] of args[0], which is an array or the result of `registers`."""
    memory, start = signature.args[0], args[0]
    if isinstance(memory, types.Array):
        start = context.make_array(memory)(context, builder, start).data
    offset = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(start, [offset]), context.get_value_type(target).as_pointer())


def _is_flat(memory: types.Type) -> bool:
    return isinstance(memory, types.CPointer) or (isinstance(memory, types.Array) and memory.layout == "C")


def _filler(count: int) -> Any:
    @intrinsic
    def fill(_: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _spread(context, builder, args[0], value, signature.return_type)

        return Lanes(types.float64, count)(value), build

    return fill


narrow, half, wide = _filler(NARROW), _filler(WIDE // 2), _filler(WIDE)


@intrinsic
def load(_: Any, memory: Any, offset: Any, like: Any) -> Any:
    """As many elements as `like` has lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, signature.return_type), align=4)

    return (Lanes(memory.dtype, like.count)(memory, offset, like), build) if _is_flat(memory) else None


@intrinsic
def item(_: Any, memory: Any, offset: Any) -> Any:
    """One element, without the test for a negative index."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, memory.dtype))

    return (memory.dtype(memory, offset), build) if _is_flat(memory) else None


@intrinsic
def store(_: Any, memory: Any, offset: Any, value: Any) -> Any:
    """Write a vector or one element."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, value), align=4)

    fits = _is_flat(memory) and getattr(value, "dtype", value) == memory.dtype
    return (types.none(memory, offset, value), build) if fits else None


@intrinsic
def equal_bits(_: Any, integers: Any, value: Any) -> Any:
    """A bit for each lane, set where it holds `value`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        same = builder.icmp_signed("==", args[0], _spread(context, builder, args[1], value, integers))
        return builder.zext(builder.bitcast(same, ir.IntType(integers.count)), ir.IntType(64))

    return types.int64(integers, value), build


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.true_bit)

    return types.int64(types.int64), build


@intrinsic
def registers(_: Any, each: Any) -> Any:
    """Room for one wide vector for each item of a tuple. Loops of that length unroll onto registers."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(ir.VectorType(ir.DoubleType(), WIDE), len(each)))
        return builder.bitcast(room, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(each), build


def _define(python: Callable[..., Any], on_floats: str, on_integers: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        lanes = a if isinstance(a, Lanes) else b

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            left, right = (_spread(context, builder, *pair, lanes) for pair in zip(args, (a, b), strict=True))
            if isinstance(lanes.dtype, types.Integer):
                return getattr(builder, on_integers)(left, right)
            return getattr(builder, on_floats)(left, right, flags=("contract",))  # a * b + c may fuse

        return lanes(a, b), build

    @overload(python)
    def _(a, b):  # type: ignore[no-untyped-def]  # numba wants the same signature as the lambda's
        if isinstance(a, Lanes) or isinstance(b, Lanes):
            return lambda a, b: apply(a, b)


_define(operator.add, "fadd", "add")
_define(operator.mul, "fmul", "mul")
