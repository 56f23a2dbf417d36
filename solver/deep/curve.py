"""The learning curve, and the line of progress."""

import time
from collections.abc import Callable

import numpy as np

from ..solution import kept_starts
from .pilot import Diverged
from .plan import Plan

ROWS = 500
REPORT_SECONDS = 0.25


class Curve:
    def __init__(self, plan: Plan, report: Callable[[str], None]) -> None:
        self._plan, self._report, self._due = plan, report, 0.0
        self._every, self._done = -(-plan.total_iterations // ROWS), 0
        self._since: list[tuple[float, float]] = []  # the loss and the mean of y, since the last row
        self._rows: dict[str, list[np.ndarray | float]] = {name: [] for name in ("step", "y0", "z0", "loss")}

    def add(self, loss: float, y: np.ndarray, z: np.ndarray, starts: np.ndarray | None = None) -> None:
        """Count an iteration, in which the batch had these y and z."""
        self._done, total = self._done + 1, self._plan.total_iterations
        if not np.isfinite(loss):
            raise Diverged(
                f"The loss stopped being finite at iteration {self._done:,}. Lower the rate, raise steps, and check "
                "that the driver is finite wherever Y and Z may go."
            )
        self._since.append((loss, y.mean()))
        if self._done % self._every and self._done < total:
            return
        loss, level = np.mean(self._since, axis=0)
        row = {"step": self._done * self._plan.batch, "y0": level, "z0": z.mean(axis=0), "loss": loss}
        if starts is not None:
            row["starts"] = np.column_stack([starts, y])[: kept_starts(starts.shape[1])]
        for name, value in row.items():
            self._rows.setdefault(name, []).append(value)
        self._since.clear()
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + REPORT_SECONDS
            self._report(f"iteration {self._done:,} of {total:,}: y = {row['y0']:.6g}, loss = {row['loss']:.3g}")

    @property
    def trace(self) -> dict[str, np.ndarray]:
        columns = {name: np.array(column) for name, column in self._rows.items()}
        return columns | {"z0": columns["z0"].reshape(-1, self._plan.problem.dim)}
