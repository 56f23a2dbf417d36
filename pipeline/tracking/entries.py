"""What a record and a summary look like in MLflow."""

import json
import math
import re
from typing import Any, NamedTuple

import numpy as np
from mlflow.entities import Metric, Param, RunTag

from ..console import shortened
from ..identity import digest
from ..store.record import Record
from ..store.summary import Summary

CURVE_POINTS = 30
COMPONENTS = 10  # of z0
LONGEST_NAME, _LONGEST_VALUE = 250, 5000
_SHARED = ("y0", "y0_ci_low", "y0_ci_high", "reference", "error", "runtime_s", "mse")
_OF_A_RUN = ("compile_s", "terminal_loss", "outside_share", "reference_accuracy")
# MLflow's own status has no word for a finding. A run with no answer must not show a green tick.
_STATUS = {"ok": "FINISHED", "not_converged": "FINISHED", "diverged": "FAILED", "failed": "FAILED", "timeout": "KILLED"}


class Content(NamedTuple):
    metrics: list[Metric]
    params: list[Param]
    tags: list[RunTag]
    status: str


def of_record(record: Record) -> Content:
    now = milliseconds(record.finished)
    values = {name: getattr(record, name) for name in (*_SHARED, *_OF_A_RUN)}
    values |= {f"error_{name}": value for name, value in record.errors.items()}
    points = [(name, value, 0) for name, value in values.items()]
    for name, series in (("iterate_y0", record.iterates), ("iterate_mse", record.mse_iterates)):
        points += [(name, series[i], i + 1) for i in _thinned(len(series), 100)]
    for name in ("z0", "z0_ci_low", "z0_ci_high"):
        points += [(name, value, k) for k, value in enumerate(getattr(record, name)[:COMPONENTS])]
    steps = record.trace.get("step", np.empty(0))
    for name in record.trace.keys() & {"y0", "loss"}:
        curve = {int(steps[i]): record.trace[name][i] for i in _thinned(len(steps), CURVE_POINTS)}
        points += [(f"curve_{name}", value, step) for step, value in curve.items()]
    tags = {
        "status": record.status,
        "message": record.message,
        "traceback": record.traceback,
        "config": json.dumps({**record.config, "seed": record.seed}, ensure_ascii=False),
        "mlflow.source.git.commit": record.provenance.get("commit", ""),
        **{_tag_name(name): value for name, value in record.provenance.items()},
    }
    return Content(_metrics(points, now), _params(record, seed=record.seed), _tags(tags), _STATUS[record.status])


def of_summary(summary: Summary, example: Record | None, timestamp: int) -> Content:
    points = [(name, getattr(summary, name), 0) for name in (*_SHARED, "y0_sd", "seeds")]
    tags = {"status": summary.status, "seeds": ", ".join(f"{n} {s}" for s, n in sorted(summary.counts.items()))}
    params = _params(example) if example else []
    return Content(_metrics(points, timestamp), params, _tags(tags), _STATUS[summary.status])


def milliseconds(seconds: float) -> int:
    return int(seconds * 1000)


def storable(text: str, longest: int = _LONGEST_VALUE) -> str:
    """Databases refuse NUL, and the surrogates that stand for a file name's undecodable bytes."""
    return shortened(text, longest).replace("\0", "?").encode(errors="replace").decode()


def _tag_name(name: str) -> str:
    return name if name in ("host", "threads") else f"version.{name}"


def _thinned(length: int, most: int) -> list[int]:
    return np.linspace(0, length - 1, min(length, most)).round().astype(int).tolist()


def _metrics(points: list[tuple[str, Any, int]], timestamp: int) -> list[Metric]:
    """MLflow stores infinity as 1.8e308, which reads as a number; so what is not finite is left out."""
    return [Metric(_key(name), float(v), timestamp, step) for name, v, step in points if math.isfinite(v)]


def _params(record: Record, **more: Any) -> list[Param]:
    flat = {"problem.dim": record.dim, **more}

    def add(key: str, node: Any) -> None:
        if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
            node = dict(enumerate(node))
        if not isinstance(node, dict):
            flat[_key(key)] = node
            return
        for name, value in node.items():
            add(key if name == "name" and "." not in key else f"{key}.{name}", value)

    for group, section in record.config.items():
        add(group, section or {})
    return [Param(key, storable(str(value))) for key, value in flat.items()]


def _tags(values: dict[str, str]) -> list[RunTag]:
    return [RunTag(key, storable(value)) for key, value in values.items() if value]


def _key(name: str) -> str:
    key = re.sub(r"[^\w.-]", "_", name)
    return key if len(key) <= LONGEST_NAME else f"{key[: LONGEST_NAME - 20]}-cut-{digest(name)[:8]}"
