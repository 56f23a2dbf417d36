"""Kernels in *parts*, each of which is compiled, or loaded from the cache, when a kernel first calls it.

numba copies a callee into each caller and optimises it there again, whether or not it will ever run. A part is
reached through its address instead. So it is compiled once, and only for a problem that needs it.
"""

import ctypes
import gc
import pickle
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, compiler
from numba.core.typing import signature, templates
from numba.extending import lower_builtin

from ..compiling.jit import kernel

F = TypeVar("F", bound=Callable[..., Any])
_RESULTS = {None: types.none, float: types.float64, bool: types.boolean}
# Vectors that a loop works on at once. LLVM takes one in a long loop, such as a series, which then waits on itself.
INTERLEAVED = 4
_FINDER = "sparse_bsde_find_part"


class _Library(codegen.JITCodeLibrary):
    """One round of optimisation. numba's two others serve to remove reference counts, and here there are none."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        passes = llvm.create_pass_builder(self._codegen._tm, tuning)
        llvm.set_option("", f"-force-vector-interleave={INTERLEAVED}")  # numba's lock keeps other code from seeing it
        try:
            passes.getModulePassManager().run(self._final_module, passes)
        finally:
            llvm.set_option("", "-force-vector-interleave=0")


class _Compiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        self.state.library = _Library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        return super().define_pipelines()

    def compile_extra(self, function: Any) -> Any:
        """Compiling makes millions of objects, and looking for garbage among them would take a tenth of its time."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


_LEAN = {"_nrt": False, "no_rewrites": True, "pipeline_class": _Compiler}


def entry(function: F) -> F:
    """A kernel that Python calls, and that allocates nothing."""
    return kernel(function, **_LEAN)


def part(function: F) -> F:
    """Only kernels may call it. It allocates nothing, and is annotated to return None, a float or a bool."""
    result = _RESULTS[function.__annotations__["return"]]
    _parts[function.__module__, function.__name__] = kernel(function, no_cpython_wrapper=True, **_LEAN)

    class Typing(templates.AbstractTemplate):
        key = staticmethod(function)

        def generic(self, args: Any, keywords: Any) -> Any:
            return signature(result, *map(types.unliteral, args))

    @lower_builtin(function, types.VarArg(types.Any))
    def _(context: Any, builder: Any, given: Any, values: Any) -> Any:
        address = _address(context, builder, pickle.dumps((function.__module__, function.__name__, given)))
        callee = builder.bitcast(address, context.call_conv.get_function_type(result, given.args).as_pointer())
        status, value = context.call_conv.call_function(builder, callee, result, given.args, values)
        with builder.if_then(status.is_error, likely=False):
            context.call_conv.return_status_propagate(builder, status)
        return value

    templates.infer_global(function, types.Function(Typing))
    return function


def _address(context: Any, builder: Any, request: bytes) -> Any:
    """Code that asks `_find` the first time, and keeps the answer. Two threads can only store the same one."""
    module, pointer = builder.module, cgutils.voidptr_t
    kept = cgutils.add_global_variable(module, pointer, "part")
    kept.linkage, kept.initializer = "internal", pointer(None)
    with builder.if_then(cgutils.is_null(builder, builder.load(kept)), likely=False):
        find = cgutils.get_or_insert_function(module, ir.FunctionType(pointer, [pointer, cgutils.intp_t]), _FINDER)
        text = cgutils.global_constant(module, "request", cgutils.make_bytearray(request))
        found = builder.call(find, [builder.bitcast(text, pointer), cgutils.intp_t(len(request))])
        with builder.if_then(cgutils.is_null(builder, found), likely=False):
            context.call_conv.return_user_exc(builder, _Failed, ())
        builder.store(found, kept)
    return builder.load(kept)


class _Failed(Exception):
    """Machine code can raise only a class that it knows. Making this one raises what stopped the compiler."""

    def __init__(self) -> None:
        raise _failure.error


@ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p, ctypes.c_ssize_t)
def _find(request: int, size: int) -> int | None:
    try:
        module, name, wanted = pickle.loads(ctypes.string_at(request, size))
        _parts[module, name].compile(wanted)
        found = _parts[module, name].overloads[wanted.args]
        return found.library.get_pointer_to_function(found.fndesc.llvm_func_name)
    except BaseException as error:  # an interrupt too
        _failure.error = error
        return None


_parts: dict[tuple[str, str], Any] = {}
_failure = threading.local()
llvm.add_symbol(_FINDER, ctypes.cast(_find, ctypes.c_void_p).value)
