"""A user's equation as plain bytes: it travels to the workers with each run, and is stored beside the records."""

import hashlib
import io
import json
import os
import tempfile
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from sparse_bsde.solver import InputError
from sparse_bsde.solver.compiling.cache import cache_root

from ..identity import digest

FORMAT = 2
FROM_PYTHON = "<python>"  # stands for the file in problem.source, when `run` is given a function
_CONTENTS, _FUNCTIONS = "source.json", "functions.pickle"


class Layout(NamedTuple):
    """The absolute paths from which a user's code finds its files."""

    main: str  # the problem file, or "" for a function
    work: str
    home: str
    search: tuple[str, ...] = ()  # where a function's modules were imported from

    def under(self, folder: Path) -> "Layout":
        main, work, home, *search = (path and f"{folder}{path}" for path in (*self[:3], *self.search))
        return Layout(main, work, home, tuple(search))


class Source(NamedTuple):
    digest: str
    layout: Layout
    files: dict[str, bytes]  # by absolute path
    functions: bytes = b""  # pickled, if there is no problem file
    sweep: str = ""  # new for each command: what a process has loaded serves one sweep only

    @classmethod
    def of(cls, layout: Layout, files: dict[str, bytes], functions: bytes = b"") -> "Source":
        hashes = {path: sha256(data) for path, data in files.items()}
        return cls(digest(layout, hashes, sha256(functions)), layout, files, functions)

    def is_here(self) -> bool:
        """Whether this machine has the very same files, at the same paths."""
        try:
            return all(Path(path).read_bytes() == data for path, data in self.files.items())
        except OSError:
            return False

    def unpack(self) -> Layout:
        """Copy the files to the cache, where they lie to each other as the originals did."""
        folder = cache_root() / "problems" / self.digest
        for name in (*self.files, *filter(None, self.layout[:3]), *self.layout.search):
            if not name.startswith("/") or ".." in Path(name).parts:
                raise InputError(f"The stored problem file names {name}, which is outside its folder.")
        layout = self.layout.under(folder)
        Path(layout.work).mkdir(parents=True, exist_ok=True)
        for name, data in self.files.items():
            path = Path(f"{folder}{name}")
            if not path.is_file() or path.read_bytes() != data:
                path.parent.mkdir(parents=True, exist_ok=True)
                with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
                    draft.write(data)
                os.replace(draft.name, path)
        return layout

    def to_zip(self) -> bytes:
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(_CONTENTS, json.dumps({"format": FORMAT, "layout": self.layout, "files": [*self.files]}))
            if self.functions:
                archive.writestr(_FUNCTIONS, self.functions)
            for path, data in self.files.items():
                archive.writestr(_member(path), data)
        return buffer.getvalue()

    @classmethod
    def from_zip(cls, path: Path) -> "Source":
        try:
            with zipfile.ZipFile(path) as archive:
                members = {name: archive.read(name) for name in archive.namelist()}
                if _CONTENTS not in members:
                    return _from_format_1(archive.comment.decode(), members)
            contents = json.loads(members[_CONTENTS])
            if contents["format"] > FORMAT:
                raise ValueError(f"its format is {contents['format']}. Upgrade sparse-bsde.")
            main, work, home, search = contents["layout"]
            files = {name: members[_member(name)] for name in contents["files"]}
            return cls.of(Layout(main, work, home, tuple(search)), files, members.get(_FUNCTIONS, b""))
        except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
            raise InputError(f"Cannot read the stored problem file {path}: {error}") from None


def split_source(source: Any) -> tuple[str, str]:
    path, _, function = str(source).rpartition(":")
    if not path or not function.isidentifier():
        raise InputError(
            f"problem.source={'' if source is None else source} must name a file and a function in it, "
            "such as problem.source=equation.py:make."
        )
    return path, function


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _member(path: str) -> str:
    return "files" + path.encode(errors="backslashreplace").decode()


def _from_format_1(main: str, members: dict[str, bytes]) -> Source:
    """There, code/... lay under the problem file's folder, and work/... under the working folder."""
    hashes = {name: sha256(data) for name, data in members.items()}
    code = {name: sha for name, sha in hashes.items() if name.startswith("code/")}
    others = {name: sha for name, sha in hashes.items() if sha not in code.values()}
    layout = Layout(f"/code/{main}", "/work", "/home")
    return Source(digest(main, code, others), layout, {f"/{name}": data for name, data in members.items()})
