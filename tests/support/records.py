"""Made-up records, so that a test of the report knows what it must show."""

import math

import numpy as np

from sparse_bsde.pipeline.store.record import Record


def record(method="direct", seed=0, y0=1.0, problem="quadratic", dim=5, constants=(), settings=(), **fields):
    config = {
        "problem": {"name": problem, "dim": dim, **dict(constants)},
        "method": {"name": method, **dict(settings)},
        "basis": None if method == "newton" else {"name": fields.pop("basis", "hat"), "level": 3},
    }
    if math.isfinite(y0):
        fields = {"y0_ci_low": y0 - 0.01, "y0_ci_high": y0 + 0.01, "runtime_s": 0.5} | fields
    fields = {"status": "ok", "reference": 1.0} | fields
    return Record(f"{config} {seed}", str(config), problem, config, seed, dim, y0=y0, **fields)


def trace(*values):
    values = np.array(values, dtype=float)
    return {"step": np.arange(1.0, values.size + 1), "y0": values, "loss": values, "z0": values[:, None]}
