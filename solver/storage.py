"""Saved solutions: a NumPy .npz file of plain arrays, read without pickle.

A file has `header` (JSON text: format, version, the scalar results, the kind of field), `z0`, `iterates`,
`trace.<name>` and `field.<name>`. The arrays of each kind of field are those of its `to_arrays`.

Format 2 adds `z0_ci` and `start`. It adds to a Newton field the tables of its
features, and says of each coordinate whether it is a logarithm. It adds to a grid field a constant sigma.
Format 3 adds the field "networks" and `trace.starts`, and to a Newton field the marks and features of a wall.
"""

import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .equation.problem import Problem
from .validate import InputError

FORMAT, VERSION = "sparse-bsde solution", 3
# What rebuilds each kind of field from its arrays. A method's package enters its own.
FIELDS: dict[str, Callable[[dict[str, np.ndarray], Problem | None], Any]] = {}
_SCALARS = "y0 ci status message errors terminal_loss outside_share details runtime_s compile_s"


def save(values: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write the attributes of a solution."""
    fitted = values["_field"]
    header = {"format": FORMAT, "version": VERSION, "field": fitted.kind if fitted else None}
    header |= {name: values[name] for name in _SCALARS.split()}
    arrays: dict[str, Any] = {
        "header": json.dumps(header, default=float),
        "z0": values["z0"],
        "z0_ci": np.array(values["z0_ci"]),
        "start": values["_start"],
        "iterates": values["iterates"],
    }
    arrays |= {f"trace.{name}": value for name, value in values["trace"].items()}
    arrays |= {f"field.{name}": value for name, value in (fitted.to_arrays() if fitted else {}).items()}
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **arrays)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def load(path: str | os.PathLike[str], problem: Problem | None) -> dict[str, Any]:
    """Return the attributes of a solution."""
    with open(path, "rb") as file:
        try:
            arrays = dict(np.lib.npyio.NpzFile(file, allow_pickle=False))
            header = json.loads(str(arrays["header"]))
            if header["format"] != FORMAT:
                raise KeyError("format")
            if header["version"] > VERSION:
                raise InputError(f"{path} has format {header['version']}, newer than {VERSION}. Upgrade sparse-bsde.")
            return _values(header, arrays, problem)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{path} is not a saved solution, or is damaged ({error}).") from None


def _values(header: dict[str, Any], arrays: dict[str, np.ndarray], problem: Problem | None) -> dict[str, Any]:
    def group(prefix: str) -> dict[str, np.ndarray]:
        return {name.removeprefix(prefix): value for name, value in arrays.items() if name.startswith(prefix)}

    start = arrays.get("start", np.empty(0))
    dim = start.size or arrays["z0"].size
    if problem is not None and problem.dim != dim:
        raise InputError(f"The problem has dim={problem.dim}, but the saved solution has dim={dim}.")
    fitted = FIELDS[header["field"]](group("field."), problem) if header["field"] else None
    scalars: dict[str, Any] = {name: header[name] for name in _SCALARS.split()} | {"ci": tuple(header["ci"])}
    scalars |= {"_start": start, "z0_ci": tuple(arrays.get("z0_ci", np.empty((2, 0))))}
    return scalars | {"z0": arrays["z0"], "iterates": arrays["iterates"], "trace": group("trace."), "_field": fitted}
