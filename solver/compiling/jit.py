"""numba's njit, with a disk cache that cannot go stale.

numba checks only the file that defines a function, though it compiles in the kernels that this function
calls. So each module caches in a folder named after its own source and that of the kernels it imports.
"""

import functools
import hashlib
import math
import pickle
import sys
import time
import types
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.serialize import dumps

from .cache import cache_root

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning, to show divergence.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
_NO_C_WRAPPER: dict[str, Any] = {"no_cfunc_wrapper": True}
_INNER: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True}


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Use as `@kernel` or `@kernel(inline="always")`. Import other kernels by name, above the first use."""
    if function is None:
        return functools.partial(kernel, **options)
    return cached(numba.njit(**OPTIONS | _NO_C_WRAPPER | options)(function), _stamp(function.__module__))


def inner(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing and that only kernels call, so it needs no wrapper, counts or cache."""
    return numba.njit(**OPTIONS | _NO_C_WRAPPER | _INNER)(function)


class CompileNotice(event.Listener):
    """Say once, if compiling goes on past the moment `after`, why nothing else is happening."""

    def __init__(self, report: Callable[[str], None], after: float) -> None:
        self.report, self.after = report, after

    def on_start(self, _: event.Event) -> None:
        if time.perf_counter() > self.after:
            self.after = math.inf
            self.report("Compiling kernels. This takes up to a minute, and they are kept for later runs.")

    def on_end(self, _: event.Event) -> None:
        pass


class _Overloads:
    """One function's compiled code on disk: a file for each signature and processor, named after those.

    numba numbers such files in a shared index, without a lock, so two processes can give one number to different
    code. Here they can only replace a file by its equal.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def load(self, key: Any) -> Any:
        try:
            stored_key, code = pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):  # absent, or cut short by a power loss
            return None
        return code if stored_key == key else None

    def save(self, key: Any, code: Any) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        draft = self._folder / f".{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(dumps((key, code)))
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((key, numba.__version__, sys.implementation.cache_tag)).encode())
        return self._folder / f"{self._name}-{digest.hexdigest()[:16]}.nbc"


def cached(dispatcher: Any, folder: str) -> Any:
    """`folder` and the function's name must change with the code, for no file's date or place is looked at."""
    config: Any = numba.config
    before = config.CACHE_DIR
    config.CACHE_DIR = str(cache_root() / folder)  # or numba would want to write beside the source
    try:
        dispatcher.enable_caching()
    finally:
        config.CACHE_DIR = before
    function = dispatcher.py_func
    name = f"{function.__name__.strip('<>')}-{function.__code__.co_firstlineno}"
    dispatcher._cache._cache_file = _Overloads(cache_root() / folder, name)
    return dispatcher


@functools.cache
def _stamp(name: str) -> str:
    module = sys.modules[name]
    digest = hashlib.sha256(Path(__file__).read_bytes() + Path(str(module.__file__)).read_bytes())
    for key, value in sorted(vars(module).items()):
        if isinstance(value, numba.core.dispatcher.Dispatcher) and value.py_func.__module__ != name:
            digest.update(_stamp(value.py_func.__module__).encode())
        elif isinstance(value, numba.core.extending._Intrinsic) and value._defn.__module__ != name:
            digest.update(_stamp(value._defn.__module__).encode())
        elif isinstance(value, types.FunctionType) and ".machine." in value.__module__ != name:
            digest.update(Path(value.__code__.co_filename).read_bytes())
        elif isinstance(value, int | float):
            digest.update(f"{key}={value}".encode())
        elif isinstance(value, type) and hasattr(value, "_fields"):  # kernels reach a field by its place
            digest.update(f"{key}{value._fields}".encode())
    return f"{name.rpartition('.')[2]}-{digest.hexdigest()[:16]}"
