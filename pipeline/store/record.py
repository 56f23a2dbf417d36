"""The stored result of one run, and its file format: strict JSON with a version and a checksum."""

import hashlib
import json
import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from sparse_bsde.solver import catalogue

FORMAT = 1
FINDINGS = ("ok", "not_converged", "diverged")
FAULTS = ("failed", "timeout")
_LATER = ("z0_ci_low", "z0_ci_high")  # fields that an earlier record lacks, and an earlier reader passes over


class DamagedRecord(Exception):
    """The bytes are not a whole record."""


class NewerFormat(Exception):
    """The file was written by a later version, so it must be neither read nor replaced."""


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Record:
    """One run. A number that does not exist (y0 of a failed run, an unknown reference) is NaN."""

    id: str
    configuration: str  # shared by the seeds of one configuration
    label: str
    config: dict[str, Any]  # the resolved `problem`, `method` and `basis` (None if the method takes none)
    seed: int
    dim: int
    status: str
    message: str = ""
    traceback: str = ""
    y0: float = math.nan
    y0_ci_low: float = math.nan
    y0_ci_high: float = math.nan
    reference: float = math.nan
    runtime_s: float = math.nan
    compile_s: float = math.nan
    terminal_loss: float = math.nan
    outside_share: float = math.nan
    mse: float = math.nan
    z0: np.ndarray = field(default_factory=_nothing)
    iterates: np.ndarray = field(default_factory=_nothing)
    mse_iterates: np.ndarray = field(default_factory=_nothing)
    trace: dict[str, np.ndarray] = field(default_factory=dict)
    sections: dict[str, np.ndarray] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    details: dict[str, float] = field(default_factory=dict)
    provenance: dict[str, str] = field(default_factory=dict)
    started: float = 0.0
    finished: float = 0.0
    z0_ci_low: np.ndarray = field(default_factory=_nothing)  # empty where the method has no such interval
    z0_ci_high: np.ndarray = field(default_factory=_nothing)

    @property
    def problem(self) -> str:
        return self.config["problem"]["name"]

    @property
    def method(self) -> str:
        return self.config["method"]["name"]

    @property
    def basis(self) -> str:
        return self.config["basis"]["name"] if self.config["basis"] else ""

    @property
    def error(self) -> float:
        return abs(self.y0 - self.reference)

    @property
    def reference_accuracy(self) -> float:
        """How far `reference` may be from the truth: 0 if it is exact. No smaller error can be measured."""
        if not math.isfinite(self.reference):
            return math.nan
        if "reference_accuracy" in self.details or "source" in self.config["problem"]:
            return self.details.get("reference_accuracy", 0.0)
        # A record may be older than its problem's statement of accuracy.
        stated = getattr(getattr(catalogue, self.problem, None), "reference_accuracy", None)
        return stated(**{k: v for k, v in self.config["problem"].items() if k != "name"}) if stated else 0.0

    def value(self, key: str) -> Any:
        """The setting under its override name (`method`, `problem.a`), or None if this run has none."""
        if key == "seed":
            return self.seed
        value = lookup(self.config, key)
        return self.dim if value is None and key == "problem.dim" else value


def lookup(config: dict[str, Any], key: str) -> Any:
    """Follow a dotted key. A group stands for its name, and a word on a list reads its first item."""
    node: Any = config
    for part in key.split(".") if "." in key else (key, "name"):
        if isinstance(node, list) and part.isdigit():
            node = node[int(part)] if int(part) < len(node) else None
            continue
        if isinstance(node, list) and node:
            node = node[0]
        node = node.get(part) if isinstance(node, dict) else None
    return node


def encode(record: Record) -> bytes:
    body = json.dumps(_plain({f.name: getattr(record, f.name) for f in fields(record)}), allow_nan=False)
    return f'{{"format": {FORMAT}, "sha256": "{_checksum(body)}", "record": {body}}}\n'.encode()


def decode(data: bytes) -> Record:
    try:
        document = json.loads(data)
        if document["format"] > FORMAT:
            raise NewerFormat(f"its format is {document['format']}, and this version reads {FORMAT}")
        body = document["record"]
        if _checksum(json.dumps(body)) != document["sha256"]:
            raise DamagedRecord("its checksum is wrong")
        body = {name: [] for name in _LATER} | body
        return Record(**{f.name: _RESTORE.get(str(f.type), _same)(body[f.name]) for f in fields(Record)})
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise DamagedRecord("it is cut short or is not a record") from error


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity: both become null."""
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _same(value: Any) -> Any:
    return value


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def _array(value: list[Any]) -> np.ndarray:
    return np.array(value, dtype=float)


_RESTORE: dict[str, Any] = {
    str(float): _number,
    str(np.ndarray): _array,
    str(dict[str, float]): lambda table: {key: _number(item) for key, item in table.items()},
    str(dict[str, np.ndarray]): lambda table: {key: _array(item) for key, item in table.items()},
}
