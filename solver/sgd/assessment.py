"""Judge a fit on fresh paths: the interval for y0, and the status."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..machine.aligned import aligned_zeros
from ..paths.euler import Paths, Simulator
from ..paths.team import Team
from ..solution import Status
from .boxes import locate
from .sizes import FRESH_BLOCK, fresh_at_once, fresh_paths
from .step import shoot
from .training import Trainer

NORMAL_95 = 1.959964
SHARES = 16  # of the fresh paths, at most
FAR = 0.1  # y0 has not converged if it is surely this far from the best, as a share of the solution's size
NOISY = 10.0  # nor if the residual has this many times the variance that it has with z = 0
MOSTLY = 0.5  # nor if this share of the points lies outside the boxes
EXPLODED = 1e6  # the descent has diverged if the loss is this many times `plain_loss`
# A Picard iterate has swung if it moved by this many standard deviations of the noise of y's own steps. The
# number is large because the noise of z, which is not measured, reaches y through the frozen driver.
SWING = 15.0


class Assessment(NamedTuple):
    loss: float  # the mean of (g - Y_N)**2
    plain_loss: float  # the same for the starting y and z = 0, plus the mean of g**2
    variance: float  # of g - Y_N
    plain_variance: float  # the same with z = 0
    distance: float  # from y0 to the value that makes the mean residual zero
    sampling: float  # the 95% half-width of that distance
    spread: float  # the standard deviation of g
    outside_share: float


def assess(trainer: Trainer, stream: Callable[[int], Simulator], team: Team, start_y: float) -> Assessment:
    sizes, fresh = trainer.sizes, fresh_paths(trainer.sizes, trainer.strategy)
    shares = 2 * min(-(-fresh // (2 * FRESH_BLOCK)), SHARES // 2)
    first: list[np.ndarray] = []

    def walk(share: int) -> tuple[np.ndarray, int]:
        """Each share has its own stream, so that threads change no bit."""
        ends: list[np.ndarray] = []
        outside = 0
        for paths in stream(share).blocks((fresh + share) // shares, FRESH_BLOCK):
            rows, missed = _rows_along(trainer, paths)
            ends.append(_ends(trainer, paths, rows))
            outside += missed
            if share == 0 and not first:
                first.extend(_variations(trainer, paths, rows, ends[0], start_y))
        return np.hstack(ends), outside

    ends, outside = zip(*team.map(walk, range(shares), fresh_at_once(sizes)), strict=True)
    (g, y), (sensitivity, plain) = np.hstack(ends), first
    return Assessment(
        loss=float(np.mean((g - y) ** 2)),
        plain_loss=float(np.mean((plain[0] - plain[1]) ** 2) + np.mean(g**2)),
        variance=float(np.var(g - y)),
        plain_variance=float(np.var(plain[0] - plain[1])),
        distance=float(abs(np.mean(g - y)) / sensitivity),
        sampling=float(NORMAL_95 * np.std(g - y, ddof=1) / np.sqrt(len(g)) / sensitivity),
        spread=float(np.std(g)),
        outside_share=sum(outside) / max(1, fresh * (sizes.steps - sizes.first)),
    )


def _rows_along(trainer: Trainer, paths: Paths) -> tuple[np.ndarray, int]:
    """Return the fit's rows along new paths, and how many of their points lie outside the boxes."""
    (count, steps, dim), dates = paths.dw.shape, trainer.dates
    points, rows = np.empty((steps, count, dim)), aligned_zeros(steps, count, trainer.sizes.width)
    outside = locate(trainer.boxes, dates.start, paths.x[dates], points[dates])
    rows[0] = trainer.state.head
    trainer.fit.evaluate(dates, points[dates], rows[dates], None)
    return rows, outside


def _variations(
    trainer: Trainer, paths: Paths, rows: np.ndarray, ends: np.ndarray, start_y: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the slope of the mean of Y_N in y, and the ends for the starting y and z = 0. This spoils `rows`."""
    dim = trainer.sizes.dim
    nudge = 1e-6 * (1 + abs(trainer.state.head[dim]))
    rows[0, :, dim] += nudge
    sensitivity = np.abs(np.mean(_ends(trainer, paths, rows)[1] - ends[1])) / nudge
    rows[:], rows[0, :, dim] = 0.0, start_y
    return sensitivity, _ends(trainer, paths, rows)


def _ends(trainer: Trainer, paths: Paths, rows: np.ndarray) -> np.ndarray:
    ends = np.empty((2, len(paths.dw)))
    shoot(trainer.model, paths, rows, ends)
    return ends


def verdict(found: Assessment, iterates: list[float], noise: float) -> tuple[Status, str]:
    """`iterates` has y0 after each pass, and `noise` is the standard deviation of the last."""
    size = max(abs(iterates[-1]), found.spread)
    if not np.isfinite(found.loss) or found.loss > max(1.0, EXPLODED * found.plain_loss):
        return "diverged", f"The terminal loss on fresh paths is {found.loss:.3g}. Lower the rates."
    if len(iterates) >= 3:
        before, last = np.diff(iterates[-3:])
        if before * last < 0 and abs(last) > max(abs(before) / 2, SWING * noise, 0.01 * size):
            return "not_converged", (
                f"The Picard iterates oscillate: {iterates[-3]:.4g}, {iterates[-2]:.4g}, {iterates[-1]:.4g}. "
                "The driver is too steep for this method. Use the direct or the Newton method."
            )
    if found.outside_share > MOSTLY:
        return "not_converged", (
            f"{found.outside_share:.0%} of the paths' points lie outside the boxes, where z is zero. "
            "Raise basis.radius."
        )
    if found.variance > max(NOISY * max(found.plain_variance, found.spread**2), (FAR * size) ** 2):
        return "not_converged", (
            f"The fitted z is mostly noise: the terminal residual has variance {found.variance:.3g}, and "
            f"{found.plain_variance:.3g} with z = 0. Lower the rates of z, or take more samples."
        )
    if not found.distance - found.sampling <= FAR * size + 1e-9 * np.sqrt(found.plain_loss):
        return "not_converged", (
            f"y0 is {found.distance:.3g} from the best value for the fitted z. "
            "Take more samples or iterations, raise the rate of y, or start nearer."
        )
    return "ok", ""
