"""Machine code from LLVM's text, behind the signature of calls.py.

Every such function can hand a call over to Python: p[0] is the address of the object to call.
"""

import ctypes
import functools
from collections.abc import Iterable, Sequence
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.compiler_lock import global_compiler_lock

from .function import UserFunction

RESERVED = 1  # slots at the start of p
LONGEST_VECTORISED = 3_000  # lines, beyond which looking for vectors takes seconds
_PYTHON_API = "PyGILState_Ensure PyGILState_Release PyObject_CallFunction PyByteArray_FromStringAndSize "
_PYTHON_API += "PyBytes_AsString PyBytes_Size Py_DecRef"

# numba's convention: the result goes to the first argument, and the status -1 says that Python holds an exception.
_MODULE = """
@format = private constant [5 x i8] c"dNdN\\00"
declare i32 @PyGILState_Ensure()
declare void @PyGILState_Release(i32)
declare ptr @PyObject_CallFunction(ptr, ptr, ...)
declare ptr @PyByteArray_FromStringAndSize(ptr, i64)
declare ptr @PyBytes_AsString(ptr)
declare i64 @PyBytes_Size(ptr)
declare void @Py_DecRef(ptr)
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)
declare i64 @llvm.umin.i64(i64, i64)
declare double @llvm.pow.f64(double, double)
declare double @llvm.maximum.f64(double, double)
declare double @llvm.minimum.f64(double, double)
{declarations}

define i32 @entry(ptr noalias %result, ptr %error, double %t, ptr %x, double %y, ptr %z,
                  ptr noalias %out, i64 %d, ptr noalias %p) nounwind {{
  store double 0.0, ptr %result
  {lines}
  ret i32 0
python:
  %lock = call i32 @PyGILState_Ensure()
  %callee = load ptr, ptr %p
  %bytes = mul i64 %d, 8
  %xs = call ptr @PyByteArray_FromStringAndSize(ptr %x, i64 %bytes)
  %zs = call ptr @PyByteArray_FromStringAndSize(ptr {z}, i64 %bytes)
  %answer = call ptr (ptr, ptr, ...) @PyObject_CallFunction(ptr %callee, ptr @format, double %t, ptr %xs, double %y,
                                                             ptr %zs)
  %failed = icmp eq ptr %answer, null
  br i1 %failed, label %release, label %copy
copy:
  %data = call ptr @PyBytes_AsString(ptr %answer)
  %size = call i64 @PyBytes_Size(ptr %answer)
  call void @llvm.memcpy.p0.p0.i64(ptr {destination}, ptr %data, i64 %size, i1 0)
  call void @Py_DecRef(ptr %answer)
  br label %release
release:
  call void @PyGILState_Release(i32 %lock)
  %status = sext i1 %failed to i32
  ret i32 %status
}}
"""
ALWAYS_PYTHON = ("br label %python", "never:")

_engines: dict[str, tuple[Any, int]] = {}  # by text; this also keeps their machine code loaded


def destination(user: UserFunction) -> str:
    return "%result" if user.ranks == (0,) else "%out"


def assemble(user: UserFunction, lines: Sequence[str] = ALWAYS_PYTHON, declarations: Iterable[str] = ()) -> int:
    """Return the address of the function with this body."""
    text = _MODULE.format(
        lines="\n  ".join(lines),
        declarations="\n".join(sorted(declarations)),
        destination=destination(user),
        z="%z" if "z" in user.arguments else "%x",
    )
    if text not in _engines:
        with global_compiler_lock:
            if text not in _engines:  # another thread may have built it meanwhile
                engine = _build(text, vectorise=len(lines) <= LONGEST_VECTORISED)
                _engines[text] = engine, engine.get_function_address("entry")
    return _engines[text][1]


def _build(text: str, vectorise: bool) -> Any:
    _link_python()
    cpu, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=cpu or llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten() if features is None else features,
        jit=True,
    )
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization, tuning.slp_vectorization = True, vectorise
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine


@functools.cache
def _link_python() -> None:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    for name in _PYTHON_API.split():
        llvm.add_symbol(name, ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value)
