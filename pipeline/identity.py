"""What makes two runs the same: the resolved config, the seed, the problem as built, and the code that solves it."""

import functools
import hashlib
import json
import platform
import subprocess
from importlib import metadata
from pathlib import Path
from typing import Any

import sparse_bsde.solver

NUMERICAL_LIBRARIES = ("numpy", "scipy", "numba")
_SOLVER = Path(sparse_bsde.solver.__file__).parent
_PIPELINE = Path(__file__).parent
# The part of the pipeline that shapes a result. Editing a report or a message discards no run.
_SHAPES_RESULTS = ("text.py", "execute/build.py", "execute/program.py", "execute/worker.py")


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


@functools.cache
def code_fingerprint() -> str:
    solver = sorted(p for p in _SOLVER.rglob("*") if p.suffix in (".py", ".json") and p.name[0] != ".")
    files = [(p.relative_to(_SOLVER).as_posix(), p) for p in solver]
    files += [(name, _PIPELINE / name) for name in _SHAPES_RESULTS]
    return digest([(name, path.read_text(encoding="utf-8")) for name, path in files])


def configuration_id(config: dict[str, Any], built: str = "") -> str:
    """A user's equation counts by `built`, the digest of its code and of the problem that it gave, not by its path."""
    problem = dict(config["problem"])
    if built:
        problem["source"] = [built, problem["source"].rpartition(":")[2]]
    return digest(code_fingerprint(), {**config, "problem": problem})


def run_id(configuration: str, seed: int) -> str:
    return digest(configuration, seed)


@functools.cache
def installation() -> dict[str, str]:
    """What a worker must share with the driver to give the same bits."""
    return {"code": code_fingerprint(), **{name: _version(name) for name in NUMERICAL_LIBRARIES}}


@functools.cache
def driver_provenance() -> dict[str, str]:
    versions = {name: _version(name) for name in ("sparse-bsde", "hydra-core", "ray", "mlflow")}
    return {**versions, "commit": _commit()}


def worker_provenance(libraries: tuple[str, ...] = ()) -> dict[str, str]:
    """`libraries` are those that only the run's method uses."""
    own = {name: _version(name) for name in libraries}
    return {**installation(), **own, "python": platform.python_version(), "host": platform.node()}


def _version(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "unknown"


def _commit() -> str:
    """The commit of the checkout or of the git URL that was installed, or "" for a wheel."""
    try:
        if (_PIPELINE.parent / ".git").exists():
            command = ["git", "-C", str(_PIPELINE), "rev-parse", "HEAD"]
            return subprocess.run(command, capture_output=True, text=True, timeout=10).stdout.strip()
        origin = json.loads(metadata.distribution("sparse-bsde").read_text("direct_url.json") or "{}")
        return origin.get("vcs_info", {}).get("commit_id", "")
    except (OSError, subprocess.TimeoutExpired, metadata.PackageNotFoundError):
        return ""
