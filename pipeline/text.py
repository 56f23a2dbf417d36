"""The one place that turns a user's file into text."""

import codecs
from pathlib import Path

from sparse_bsde.solver import InputError

from .console import warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_guessed: set[Path] = set()


def read_text(path: Path, max_bytes: int) -> str:
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB.")
    try:
        text = _decode(path, data)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not text: byte {error.start} is invalid. Save it as UTF-8.") from None
    # Files joined end to end keep their marks, and old editors end a file with Ctrl-Z.
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def _decode(path: Path, data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if not data.decode(errors="ignore").isascii():
            raise InputError(f"{path}, line {line}, is not UTF-8, though other text in it is. Retype it.") from None
        text = data.decode("cp1252")
        if path not in _guessed:
            _guessed.add(path)
            warn(f"{path}, line {line}, is not UTF-8, and was read as Windows-1252. Save it as UTF-8.")
        return text
