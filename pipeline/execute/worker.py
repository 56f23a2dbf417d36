"""One run in, one record out. Whatever the run raises becomes part of its record."""

import math
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sparse_bsde.solver import Problem, Solution, solve
from sparse_bsde.solver.compiling.interpreted import PlainPythonWarning
from sparse_bsde.solver.equation.outline import Outline

from ..identity import digest, worker_provenance
from .build import build_method, known_answer, listing, planned_problem
from .program import Program
from .spec import Job, Result, Run

TRACE_ROWS = 200
TRACE_COORDINATES = 5
MSE_POINTS = 10_000
SECTION_AXES = 3
SECTION_POINTS = 101

_references: dict[str, tuple[float, float]] = {}


def execute(run: Run, job: Job, progress: Callable[[str], None] | None = None) -> Result:
    started = time.time()
    config = run.configuration.config
    saved, built = None, {}
    try:
        problem, program = planned_problem(run.configuration)
        if program:
            built = {"problem": (run.configuration.outline or Outline.of(problem)).digest}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PlainPythonWarning)  # the driver has given it
            solution = solve(problem, build_method(config), run.seed, threads=job.threads, progress=progress or False)
        values = _values(solution)
        try:
            values["reference"], accuracy = _reference(run, program)
            if accuracy:
                values["details"]["reference_accuracy"] = accuracy
            if problem.forward.uniform and solution._field is not None:
                exact = known_answer(config["problem"], program, "exact")
                values |= _on_the_box(problem, solution, exact)
                if exact and "starts" in solution.trace:
                    values["trace"]["mse"] = _thinned(_errors_in_descent(solution.trace["starts"], exact))
        except Exception as error:  # the solution stands without its yardstick
            values["message"] = f"{solution.message} No comparison with the truth: {error}".strip()
        if job.keep_solution and solution.status != "diverged":
            saved = _saved(solution)
    except (Exception, SystemExit) as error:
        message = f"{type(error).__name__}: {error}"
        values = {"status": "failed", "message": message, "traceback": traceback.format_exc()}
    libraries = listing(config["method"]["name"]).extra.libraries
    provenance = {**worker_provenance(libraries), **built, "threads": str(job.threads or "all")}
    record = run.record(**values, provenance=provenance, started=started, finished=time.time())
    return Result(record, saved)


def _values(solution: Solution) -> dict[str, Any]:
    low, high = np.empty((2, 0)) if np.isnan(solution.z0_ci).all() else np.array(solution.z0_ci, dtype=float)
    return {
        "status": solution.status,
        "message": solution.message,
        "y0": float(solution.y0),
        "y0_ci_low": float(solution.ci[0]),
        "y0_ci_high": float(solution.ci[1]),
        "runtime_s": float(solution.runtime_s),
        "compile_s": float(solution.compile_s),
        "terminal_loss": float(solution.terminal_loss),
        "outside_share": float(solution.outside_share),
        "z0": np.asarray(solution.z0, dtype=float),
        "z0_ci_low": low,
        "z0_ci_high": high,
        "iterates": np.asarray(solution.iterates, dtype=float),
        "trace": {name: _thinned(column) for name, column in solution.trace.items() if column.ndim < 3},
        "errors": {name: float(value) for name, value in solution.errors.items()},
        "details": {name: float(value) for name, value in solution.details.items()},
    }


def _thinned(column: np.ndarray) -> np.ndarray:
    rows = np.linspace(0, len(column) - 1, min(len(column), TRACE_ROWS)).round().astype(int)
    kept = np.asarray(column, dtype=float)[rows]
    return kept[:, :TRACE_COORDINATES].copy() if kept.ndim == 2 else kept


def _reference(run: Run, program: Program | None) -> tuple[float, float]:
    """The true y0, and how far off it may be."""
    c = run.configuration
    key = digest(c.config["problem"], c.source and (c.source.digest, c.source.sweep))
    if key not in _references:
        functions = (known_answer(c.config["problem"], program, name) for name in ("reference", "reference_accuracy"))
        value, accuracy = (function() if function else None for function in functions)
        _references[key] = (math.nan, 0.0) if value is None else (float(value), abs(float(accuracy or 0.0)))
    return _references[key]


def _on_the_box(problem: Problem, solution: Solution, exact: Callable[..., Any] | None) -> dict[str, Any]:
    """u(0, .) along the first axes through the centre, and its mean squared error on fixed random points."""
    forward = problem.forward
    axes = range(min(SECTION_AXES, problem.dim))
    x = np.linspace(forward.low, forward.high, SECTION_POINTS).T[axes]
    lines = np.tile(forward.x0, (len(axes), SECTION_POINTS, 1))
    for axis in axes:
        lines[axis, :, axis] = x[axis]
    sections = {"x": x, "u": np.array([solution.u(0.0, line) for line in lines])}
    if exact is None:
        return {"sections": sections}
    sections["exact"] = np.array([exact(line) for line in lines], dtype=float)
    points = np.random.default_rng(0).uniform(forward.low, forward.high, (MSE_POINTS, problem.dim))
    truth = np.asarray(exact(points), dtype=float).reshape(MSE_POINTS)
    values = {"sections": sections, "mse": float(np.mean((solution.u(0.0, points) - truth) ** 2))}
    if len(solution.iterates):
        values["mse_iterates"] = np.mean((solution.iterates_at(points) - truth) ** 2, axis=1)
    return values


def _errors_in_descent(starts: np.ndarray, exact: Callable[..., Any]) -> np.ndarray:
    """For each row of a trace, the mean of (y - u(0, x))^2 over its starting points. The last row may lack some."""
    drawn, squares = np.isfinite(starts).all(axis=2), np.zeros(starts.shape[:2])
    squares[drawn] = (starts[drawn][:, -1] - np.ravel(exact(starts[drawn][:, :-1]))) ** 2
    return squares.sum(axis=1) / drawn.sum(axis=1)


def _saved(solution: Solution) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        solution.save(Path(folder, "solution.npz"))
        return Path(folder, "solution.npz").read_bytes()
