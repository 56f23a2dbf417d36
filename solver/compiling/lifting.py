"""Pass the numbers that a function closes over at run time, so that a sweep over them compiles once.

The function's first argument becomes a tuple (argument, constant, constant, ...), and a compiler pass
replaces each read of a lifted name by an item of that tuple.
"""

from typing import Any

import numpy as np
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.untyped_passes import IRProcessing
from numba.extending import intrinsic

NAMES = "__lifted__"  # the function's global that lists the lifted names


def liftable(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == np.float64
    return type(value) is float or (type(value) is int and abs(value) < 2**53)


@intrinsic
def shifted(typing: Any, pointer: Any, offset: Any) -> Any:
    """A pointer so many items on. Slicing and reshaping an array instead would cost more than many a driver."""
    return pointer(pointer, offset), lambda context, builder, signature, values: builder.gep(values[0], [values[1]])


def pack(values: list[Any]) -> tuple[np.ndarray, list[str]]:
    """Return the values in one vector `p`, and for each an expression that reads it back, whatever its size."""
    head: list[float] = []
    offset = sum(1 + value.ndim if isinstance(value, np.ndarray) else 1 for value in values)
    expressions, arrays = [], []
    for value in values:
        k = len(head)
        if isinstance(value, np.ndarray):
            shape = "".join(f"int(p[{k + 1 + axis}]), " for axis in range(value.ndim))
            expressions.append(f"carray(shifted(p, int(p[{k}])), ({shape}))")
            head += [offset, *value.shape]
            offset += value.size
            arrays.append(value.ravel())
        else:
            expressions.append(f"int(p[{k}])" if isinstance(value, int) else f"p[{k}]")
            head.append(value)
    return np.concatenate([np.array(head, dtype=np.float64), *arrays]), expressions


@register_pass(mutates_CFG=False, analysis_only=False)
class _Unpack(FunctionPass):
    _name = "sparse_bsde_unpack"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        names, blocks = state.func_id.func.__globals__[NAMES], state.func_ir.blocks
        entry = blocks[min(blocks)]
        packed = entry.scope.redefine("$packed", entry.loc)
        for block in blocks.values():
            for line in block.find_insts(ir.Assign):
                if isinstance(line.value, ir.Arg) and line.value.index == 0:
                    first = ir.Assign(line.value, packed, line.loc)
                    line.value = ir.Expr.static_getitem(packed, 0, None, line.loc)
                elif isinstance(line.value, ir.FreeVar | ir.Global) and line.value.name in names:
                    line.value = ir.Expr.static_getitem(packed, 1 + names.index(line.value.name), None, line.loc)
        entry.prepend(first)
        state.func_ir._definitions = build_definitions(blocks)
        return True


class LiftingCompiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_Unpack, IRProcessing)
        pipeline.finalize()
        return [pipeline]
