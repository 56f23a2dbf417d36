"""Judge a fit on fresh paths: the interval for y0, and the status.

Let r_n be what the fit's Y_{n+1} exceeds Y_n - h f + Z_n . dW by. For Deep BSDE only the last is not zero. To first
order in the fit's error, the solution of the time-discrete equation exceeds y0 by the mean of

    sum of w_{n+1} r_n,    w_0 = 1,    w_{n+1} = w_n (1 + f_z . dW) / (1 - h f_y),

where w becomes 0 once the obstacle is met. The second order is the curvature of f times the squared error of Y and
Z, which the variance of the residuals bounds. It is measured by jolting them by that much.
"""

from typing import NamedTuple

import numpy as np

from ..solution import Status
from .field import NetworkField
from .pilot import Pilot
from .sampler import Paths, Sampler

NORMAL_95 = 1.959964
LEAST_PATHS, MOST_PATHS, JOLTED_PATHS = 1024, 16_384, 512
SHARE = 8  # there is a fresh point for so many of those of the training
FAR = 0.1  # y0 has not converged if its interval is this wide, as a share of the solution's size
STEEP = 0.01  # nor if this share of the points is too steep for the time step
EXPLODED = 1e3  # training has diverged if the residual is this many times the size of the pilot's u


class Assessment(NamedTuple):
    y0: float
    z0: np.ndarray
    loss: float  # the mean square of a path's total residual
    errors: dict[str, float]
    outside_share: float
    steep_share: float  # of the points where h f_y >= 1, so that a step cannot be undone
    size: float  # of the solution: |y0|, or the standard deviation of g if that is larger
    paths: int


class _Walk(NamedTuple):
    """By path."""

    y0: np.ndarray
    z0: np.ndarray
    residual: np.ndarray
    weighted: np.ndarray
    curvature: np.ndarray
    outside: np.ndarray
    steep: np.ndarray
    terminal: np.ndarray


def assess(sampler: Sampler, field: NetworkField) -> Assessment:
    plan = sampler.plan
    trained = plan.iterations * plan.batch
    count = int(np.clip(trained // SHARE, LEAST_PATHS, MOST_PATHS))
    walks = [_walk(sampler, field, paths, 0.0) for paths in sampler.blocks(count)]
    fresh = _Walk(*map(np.concatenate, zip(*walks, strict=True)))
    jolt = float(fresh.residual.std())
    curvature = np.concatenate([_walk(sampler, field, paths, jolt).curvature for paths in sampler.blocks(JOLTED_PATHS)])
    # From a box, y0 is itself a mean over these paths.
    noise = np.std(fresh.y0 + fresh.weighted, ddof=1)
    errors = {
        "sampling": float(NORMAL_95 * noise / np.sqrt(count)),
        "optimisation": float(abs(fresh.weighted.mean())),
        "curvature": float(abs(curvature.mean())),
    }
    y0, loss, outside, steep = (float(v.mean()) for v in (fresh.y0, fresh.residual**2, fresh.outside, fresh.steep))
    size = max(abs(y0), float(fresh.terminal.std()))
    return Assessment(y0, fresh.z0.mean(axis=0), loss, errors, outside, steep, size, count)


def _walk(sampler: Sampler, field: NetworkField, paths: Paths, jolt: float) -> _Walk:
    (x, dw, vols), plan, h = paths, sampler.plan, sampler.plan.h
    residual, weighted, curvature, outside, steep = np.zeros((5, x.shape[1]))
    y, floor = field.holding(0, x[0]), sampler.floor(0, x[0])
    y0, weight = np.maximum(y, floor), np.ones(x.shape[1])
    for n in range(plan.steps):
        z = sampler.hedge(field, n, x[n], vols[n])
        if n == 0:
            z0 = z
        f, fy, fz = sampler.linearise(n, x[n], y, z)
        weight = weight * (y >= floor) / (1 - h * fy)
        steep += (h * fy >= 1) / plan.steps
        if jolt:  # dW gives a random direction. An error in Y builds up only where Y is run forward.
            dy = jolt * np.sqrt(n / plan.steps) * (not field.fits_u_later)
            dz = jolt * dw[n] / np.sqrt(h * field.horizon * plan.problem.dim)
            sides = sampler.driver(n, x[n], y + dy, z + dz) + sampler.driver(n, x[n], y - dy, z - dz)
            curvature += weight * h * np.nan_to_num(sides / 2 - f, nan=0.0)
        weight *= 1 + np.einsum("ij,ij->i", fz, dw[n])
        y = forecast = y - h * f + np.einsum("ij,ij->i", z, dw[n])
        if n + 1 == plan.steps:
            y, floor = sampler.terminal(x[-1]), np.full_like(y, -np.inf)
        elif field.fits_u_later:
            y, floor = field.holding(n + 1, x[n + 1]), sampler.floor(n + 1, x[n + 1])
        gap = np.maximum(y, floor) - forecast
        residual += gap * (weight != 0)
        weighted += gap * weight
        outside += ~field.frame.covers(n + 1, x[n + 1]) / plan.steps
    return _Walk(y0, z0, residual, weighted, curvature, outside, steep, y)


def verdict(found: Assessment, pilot: Pilot) -> tuple[Status, str]:
    finite = np.isfinite([found.y0, found.loss, *found.errors.values()]).all()
    if not finite or found.loss**0.5 > EXPLODED * np.hypot(pilot.means[0], pilot.frame.y_unit):
        return "diverged", f"The mean squared residual on fresh paths is {found.loss:.3g}. Lower the rate."
    if found.steep_share > STEEP:
        return "not_converged", (
            f"At {found.steep_share:.0%} of the points, df/dy times the time step is 1 or more. "
            "Raise steps, and check that the solution does not blow up."
        )
    half_width, largest = sum(found.errors.values()), max(found.errors, key=found.errors.__getitem__)
    if half_width > FAR * found.size:
        cause = {
            "sampling": "the residuals on fresh paths are too noisy to confirm it",
            "optimisation": "the residuals on fresh paths do not average to zero",
            "curvature": "the fit is rough, and the driver is far from linear over its error",
        }[largest]
        return "not_converged", (
            f"y0 may be off by {half_width:.2g}: {cause}. Take more iterations or steps, or try another rate."
        )
    return "ok", ""
