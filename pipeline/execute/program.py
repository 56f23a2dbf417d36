"""Runs a user's code: a problem file as a module, or functions from the Python session.

While it runs, the files that it opens are noted, so that they can travel with it. That list can never be
complete, so no result depends on it: a run is known by the problem that was built.
"""

import contextlib
import functools
import inspect
import io
import linecache
import os
import pickle
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cloudpickle

from sparse_bsde.solver import InputError
from sparse_bsde.solver.compiling.cache import cache_root
from sparse_bsde.solver.compiling.fingerprint import Fingerprint

from ..environment import variables
from ..identity import digest
from ..text import read_text
from .source import Layout, Source, sha256

MAX_BYTES = 100_000_000
MAX_BYTES_ELSEWHERE = 10_000_000  # a larger file outside the user's folders is taken to be on every node
ANSWERS = ("reference", "reference_accuracy", "exact")
_NOT_THE_USERS = ("site-packages", "dist-packages", "__pycache__")
_SYSTEM = ("/dev", "/etc", "/proc", "/run", "/sys", "/usr", "/var")
_watchers: list[set[str]] = []


class Program:
    """`names` are what the user's code defines. `functions` stand in for a file, as they are or pickled."""

    def __init__(self, layout: Layout, functions: dict[str, Any] | bytes = b"") -> None:
        self.layout = layout
        self._folders = [*filter(None, [os.path.dirname(layout.main), *layout.search])]
        self._modules: dict[str, types.ModuleType] = {}
        self._opened: set[str] = set()  # by the code that ran last
        self._on_load: set[str] = set()
        self._contents: dict[str, bytes] = {}
        # A module that a notebook imported earlier may have been edited since, so a file imports its own afresh.
        self._stale = [name for name, file in _loaded_modules() if layout.main and self._is_near(file)]
        if isinstance(functions, dict):
            self.names = functions
            self._opened = {file for _, file in _loaded_modules() if self._is_near(file)}
        elif functions:
            with self.active():
                self.names = pickle.loads(functions)
        else:
            self._run_file(layout.main)
        self._on_load = self._keep_opened()

    @classmethod
    def of_file(cls, path: Path) -> "Program":
        # Links in the folder are followed, because the kernel reads `..` from where a link leads.
        return cls(Layout(str(path.parent.resolve() / path.name), os.getcwd(), _home()))

    @classmethod
    def of_function(cls, name: str, make: Callable[..., Any]) -> "Program":
        beside = getattr(inspect.unwrap(make), "__globals__", {}) if name == "make" else {}
        functions = {name: make, **{key: beside[key] for key in ANSWERS if callable(beside.get(key))}}
        files = [file for _, file in _loaded_modules()]
        search = dict.fromkeys(os.path.abspath(entry) for entry in sys.path)
        own = [f for f in search if _is_users(f"{f}/module.py", "/") and any(_is_users(file, f) for file in files)]
        return cls(Layout("", os.getcwd(), _home(), tuple(own)), functions)

    def _run_file(self, path: str) -> None:
        text = read_text(Path(path), MAX_BYTES)
        # Compiled from the text just read: Python's cached bytecode misses an edit within the same second.
        linecache.cache[path] = (len(text), None, text.splitlines(True), path)
        self._contents[path] = Path(path).read_bytes()
        module = types.ModuleType(f"_problem_{digest(path)}")
        module.__file__, self.names = path, vars(module)
        sys.modules[module.__name__] = module
        with self.active():
            exec(compile(text, path, "exec", dont_inherit=True), self.names)
        self._opened.add(path)

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """Run the user's code, with its own modules importable. Its errors point to its line and its data."""
        _install_watcher()
        _installed()  # while HOME, on which the cache's place depends, is this process's own
        hidden = {name: sys.modules.pop(name) for name in self._stale if name in sys.modules}
        before, quiet = set(sys.modules), sys.dont_write_bytecode
        sys.modules.update({name: m for name, m in self._modules.items() if name not in before})
        search_path, sys.path = sys.path, [*self._folders, *sys.path, self.layout.work]
        sys.dont_write_bytecode = True
        self._opened = set()
        _watchers.append(self._opened)
        try:
            with contextlib.chdir(self.layout.work), variables({"HOME": self.layout.home}):
                yield
        except InputError as error:
            raise InputError(f"{error}{self._data_opened()}") from error
        except (Exception, SystemExit) as error:
            raise InputError(f"{self._place(error)}{type(error).__name__}: {error}{self._data_opened()}") from error
        finally:
            _watchers.pop()
            sys.dont_write_bytecode = quiet
            # Another problem file may have another module of the same name.
            for name in set(sys.modules) - before:
                places = _places(sys.modules[name])
                self._opened.update(places if name not in self._modules else ())
                if any(map(self._is_near, places)):
                    self._modules[name] = sys.modules[name]
            for name in self._modules.keys() - before:
                sys.modules.pop(name, None)
            sys.modules.update(hidden)
            sys.path = search_path

    def after_building(self) -> str:
        """Keep the files that `make` has just read. Return a digest of what the problem as built does not show.

        That is the code, and all that `reference` and `exact` may depend on.
        """
        opened, answers = self._keep_opened(), Fingerprint()
        has_answers = any(name in self.names for name in ANSWERS)
        if not self.layout.main:
            answers.add("", {name: self.names.get(name) for name in ANSWERS})
        files = (self._on_load if self.layout.main else set()) | (opened if has_answers else set())
        near = [file for file in files if file == self.layout.main or self._is_near(file)]
        return digest(sorted(_cached_sha256(self._contents[file]) for file in near), answers.digest())

    def source(self, sweep: str, travels: bool) -> Source:
        """With all that it has read so far: a loader that caches opens its file for the first problem only."""
        functions = b""
        if not self.layout.main:
            try:
                _Pickler(buffer := io.BytesIO()).dump(self.names)
                functions = buffer.getvalue()
            except Exception as error:
                if travels:
                    raise InputError(
                        f"The function cannot be sent to a worker: {error}. Create that object inside the function, "
                        "or use executor=inline with no executor.timeout."
                    ) from None
        source = Source.of(self.layout, dict(sorted(self._contents.items())), functions)._replace(sweep=sweep)
        _loaded(sweep)[source.digest, True] = self
        return source

    def _keep_opened(self) -> set[str]:
        for file in filter(os.path.isfile, self._opened - self._contents.keys()):
            near, size = self._is_near(file), os.path.getsize(file)
            if near and size > MAX_BYTES:
                raise InputError(
                    f"The equation reads {file}, which is over the {MAX_BYTES / 1e6:g} MB that can "
                    "be sent to a worker. Move it out of this folder, to a path that every node has."
                )
            if near or (_is_users(file, "/") and size <= MAX_BYTES_ELSEWHERE):
                with contextlib.suppress(PermissionError):  # the user's code could not read it either
                    self._contents[file] = Path(file).read_bytes()
        return self._opened & self._contents.keys()

    def _is_near(self, file: str) -> bool:
        return any(_is_users(file, folder) for folder in (*self._folders, self.layout.work))

    def _is_own(self, file: str) -> bool:
        return file == self.layout.main or self._is_near(file) or _is_users(file, "/")

    def _place(self, error: BaseException) -> str:
        own = [frame for frame in traceback.extract_tb(error.__traceback__) if self._is_own(frame.filename)]
        place = f"{own[-1].filename}, line {own[-1].lineno}" if own else self.layout.main
        return f"{place}: " if place else ""

    def _data_opened(self) -> str:
        files = (file for file in self._opened | self._on_load if self._is_own(file) and not file.endswith(".py"))
        shown = sorted(os.path.relpath(file, self.layout.work) for file in files if os.path.isfile(file))
        return f"\nIt had opened {', '.join(shown[:10])}{', ...' * (len(shown) > 10)}" if shown else ""


@functools.lru_cache(maxsize=1)
def _loaded(sweep: str) -> dict[tuple[str, bool], Program]:
    return {}


def load(source: Source, in_place: bool) -> Program | None:
    """The program among the user's own files, or None if they are not here as they were; or else from a copy."""
    key, loaded = (source.digest, in_place), _loaded(source.sweep)
    if key not in loaded:
        if (in_place and not source.is_here()) or not (source.layout.main or source.functions):
            return None
        loaded[key] = Program(source.layout if in_place else source.unpack(), source.functions)
    return loaded[key]


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """functools.cache is pickled as a name, and a worker has no notebook in which to look it up."""
        if isinstance(value, functools._lru_cache_wrapper) and value.__module__ == "__main__":
            return functools.cache, (value.__wrapped__,)
        return super().reducer_override(value)


_cached_sha256 = functools.lru_cache(maxsize=64)(sha256)


def _home() -> str:
    return os.path.abspath(os.path.expanduser("~"))


def _loaded_modules() -> list[tuple[str, str]]:
    modules = ((name, module) for name, module in list(sys.modules.items()) if not name.startswith("_"))
    return [(name, place) for name, module in modules for place in _places(module)]


def _places(module: Any) -> list[str]:
    """A module's file, or the folders of a package that has none."""
    attributes = getattr(module, "__dict__", {})
    if isinstance(attributes.get("__file__"), str):
        return [os.path.normpath(attributes["__file__"])]
    if attributes.get("__name__") == "sparse_bsde":
        return []
    try:
        return list(getattr(attributes.get("__spec__"), "submodule_search_locations", None) or [])
    except KeyError:  # its parent is not imported at present
        return []


def _is_users(path: str, folder: str) -> bool:
    """Whether `path` lies under `folder`, and is neither Python's, ours, the system's nor hidden."""
    folder = os.path.join(folder, "")
    if not path.startswith(folder):
        return False
    if any(part.startswith(".") or part in _NOT_THE_USERS for part in path[len(folder) :].split(os.sep)):
        return False
    return not any(path.startswith(other) and not folder.startswith(other) for other in _installed())


@functools.cache
def _installed() -> list[str]:
    ours = [Path(__file__).parents[2] / name for name in ("conf", "pipeline", "solver")]
    return [os.path.join(str(folder), "") for folder in (*ours, cache_root(), sys.prefix, sys.base_prefix, *_SYSTEM)]


@functools.cache
def _install_watcher() -> None:
    def watch(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _watchers and not isinstance(arguments[0], int):
            path, _, flags = arguments
            if not flags & (os.O_WRONLY | os.O_RDWR):
                _watchers[-1].add(os.path.abspath(os.fsdecode(path)))

    sys.addaudithook(watch)
