"""A user's problem file, with the modules and data that it reads from beside it.

The driver notes which files those are while it builds the problem. They are then part of the run's
identity, travel with it to the worker, and are stored with its record.
"""

import contextlib
import functools
import hashlib
import io
import linecache
import os
import sys
import tempfile
import traceback
import types
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sparse_bsde.solver import InputError
from sparse_bsde.solver.compiling.cache import cache_root

from ..identity import digest
from ..text import read_text

MAX_BYTES = 100_000_000
_NOT_THE_USERS = ("site-packages", "dist-packages", "__pycache__")
_watchers: list[set[str]] = []


class Source(NamedTuple):
    """`code/...` lay under the problem file's folder, and `work/...` under the working folder."""

    digest: str
    main: str
    files: dict[str, bytes]

    @classmethod
    def of(cls, main: str, files: dict[str, bytes]) -> "Source":
        hashes = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
        code = {name: sha for name, sha in hashes.items() if name.startswith("code/")}
        # Whether those files also lie under the working folder depends on where the command was typed.
        others = {name: sha for name, sha in hashes.items() if sha not in code.values()}
        return cls(digest(main, code, others), main, files)

    def to_zip(self) -> bytes:
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.comment = self.main.encode()
            for name, data in self.files.items():
                archive.writestr(name, data)
        return buffer.getvalue()

    @classmethod
    def from_zip(cls, path: Path) -> "Source":
        try:
            with zipfile.ZipFile(path) as archive:
                return cls.of(archive.comment.decode(), {n: archive.read(n) for n in archive.namelist()})
        except (OSError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(f"Cannot read the stored problem file {path}: {error}") from None


def split_source(source: Any) -> tuple[str, str]:
    path, _, function = str(source).rpartition(":")
    if not path or not function.isidentifier():
        raise InputError(
            f"problem.source={'' if source is None else source} must name a file and a function in it, "
            "such as problem.source=equation.py:make."
        )
    return path, function


class Program:
    """A problem file, run once as a module."""

    def __init__(self, path: Path, work: Path) -> None:
        self.path, self._work = path.absolute(), work
        self._modules: dict[str, types.ModuleType] = {}
        self._opened = {str(self.path)}
        self._contents: dict[str, bytes] = {}
        text = read_text(path, MAX_BYTES)
        # Compiled from the text just read: Python's cached bytecode misses an edit within the same second.
        linecache.cache[str(self.path)] = (len(text), None, text.splitlines(True), str(self.path))
        self.module = types.ModuleType(f"_problem_{digest(str(self.path))}")
        self.module.__file__ = str(self.path)
        sys.modules[self.module.__name__] = self.module
        with self.active():
            exec(compile(text, str(self.path), "exec", dont_inherit=True), vars(self.module))
        self._opened_on_load = set(self._opened)

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """Run the user's code, with its own modules importable. Its errors point to its line."""
        _install_watcher()
        before, quiet = set(sys.modules), sys.dont_write_bytecode
        sys.modules.update({name: m for name, m in self._modules.items() if name not in before})
        search_path, sys.path = sys.path, [str(self.path.parent), *sys.path, str(self._work)]
        sys.dont_write_bytecode = True
        _watchers.append(self._opened)
        try:
            with contextlib.chdir(self._work):
                yield
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"{self._place(error)}: {type(error).__name__}: {error}") from error
        finally:
            _watchers.pop()
            sys.dont_write_bytecode = quiet
            # Another problem file may have another module of the same name.
            for name in set(sys.modules) - before:
                if any(self._names(place) for place in _places(sys.modules[name])):
                    self._modules[name] = sys.modules[name]
            for name in self._modules.keys() - before:
                sys.modules.pop(name, None)
            sys.path = search_path

    def source(self) -> Source:
        """The files read by the module, and by what has run since the last call."""
        files = {f"code/{self.path.name}": self._read(str(self.path))}
        modules = {vars(module).get("__file__") or "" for module in self._modules.values()}
        for file in filter(os.path.isfile, self._opened | modules):
            files |= {name: self._read(file) for name in self._names(file)}
        self._opened = set(self._opened_on_load)
        return Source.of(self.path.name, files)

    def _names(self, file: str) -> list[str]:
        """The names under which a file travels. A file that is not the user's has none."""
        roots = {"code": self.path.parent, "work": self._work}
        return [f"{label}/{name}" for label, root in roots.items() if (name := _relative(Path(file), root))]

    def _read(self, file: str) -> bytes:
        if file not in self._contents:
            if os.path.getsize(file) > MAX_BYTES:
                raise InputError(
                    f"{self.path.name} reads {file}, which is over the {MAX_BYTES / 1e6:g} MB that can "
                    "be sent to a worker. Move it out of this folder, to a path that every node has."
                )
            self._contents[file] = Path(file).read_bytes()
        return self._contents[file]

    def _place(self, error: BaseException) -> str:
        frames = traceback.extract_tb(error.__traceback__)
        own = [f for f in frames if f.filename == str(self.path) or _relative(Path(f.filename), self.path.parent)]
        return f"{own[-1].filename}, line {own[-1].lineno}" if own else str(self.path)


_unpacked: dict[str, Program] = {}


def unpack(source: Source) -> Program:
    """The program as it was when the sweep was planned, whatever has been edited since."""
    key = digest(source.digest, sorted(source.files))
    if key not in _unpacked:
        folder = cache_root() / "problems" / key
        (folder / "work").mkdir(parents=True, exist_ok=True)
        for name, data in source.files.items():
            path = folder / name
            if not _relative(path, folder, hidden=True):
                raise InputError(f"The stored problem file names {name}, which is outside its folder.")
            if not path.is_file() or path.read_bytes() != data:
                path.parent.mkdir(parents=True, exist_ok=True)
                with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
                    draft.write(data)
                os.replace(draft.name, path)
        _unpacked[key] = Program(folder / "code" / source.main, folder / "work")
    return _unpacked[key]


def _places(module: Any) -> list[str]:
    """A module's file, or the folders of a package that has none."""
    attributes = getattr(module, "__dict__", {})
    if isinstance(attributes.get("__file__"), str):
        return [attributes["__file__"]]
    return list(getattr(attributes.get("__spec__"), "submodule_search_locations", None) or [])


def _relative(path: Path, root: Path, hidden: bool = False) -> str | None:
    """The path from `root`, if it leads to a file of the user's: not to Python's, ours, or a hidden one."""
    if not path.is_absolute():
        return None
    path, root = Path(os.path.normpath(path)), Path(os.path.normpath(root))
    if not path.is_relative_to(root):
        return None
    parts = path.relative_to(root).parts
    if not hidden:
        if any(part.startswith(".") or part in _NOT_THE_USERS for part in parts):
            return None
        if any(path.is_relative_to(other) and not root.is_relative_to(other) for other in _installed()):
            return None
    return "/".join(parts)


@functools.cache
def _installed() -> list[Path]:
    ours = [Path(sys.modules[f"sparse_bsde.{n}"].__path__[0]) for n in ("solver", "pipeline")]
    return [*ours, cache_root(), *map(Path, (sys.prefix, sys.base_prefix, "/proc", "/sys", "/etc", "/usr"))]


@functools.cache
def _install_watcher() -> None:
    def watch(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _watchers and not isinstance(arguments[0], int):
            path, _, flags = arguments
            if not flags & (os.O_WRONLY | os.O_RDWR):
                _watchers[-1].add(os.path.abspath(os.fsdecode(path)))

    sys.addaudithook(watch)
