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
from .network import z_of
from .sampler import Paths, Sampler

NORMAL_95 = 1.959964
LEAST_PATHS, MOST_PATHS, JOLTED_PATHS = 1024, 16_384, 512
SHARE = 8  # there is a fresh point for so many of those of the training
FAR = 0.1  # y0 has not converged if its interval is this wide, as a share of the solution's size
EXPLODED = 1e3  # training has diverged if the residual is this many times that size


class Assessment(NamedTuple):
    y0: float
    z0: np.ndarray
    loss: float  # the mean square of a path's total residual
    errors: dict[str, float]
    outside_share: float
    paths: int


class _Walk(NamedTuple):
    """By path."""

    y0: np.ndarray
    z0: np.ndarray
    residual: np.ndarray
    weighted: np.ndarray
    curvature: np.ndarray
    outside: np.ndarray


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
    loss = float(np.mean(fresh.residual**2))
    return Assessment(float(fresh.y0.mean()), fresh.z0.mean(axis=0), loss, errors, float(fresh.outside.mean()), count)


def _walk(sampler: Sampler, field: NetworkField, paths: Paths, jolt: float) -> _Walk:
    (x, dw, vols), plan, h = paths, sampler.plan, sampler.plan.h
    residual, weighted, curvature, outside = np.zeros((4, x.shape[1]))
    y, floor = field.holding(0, x[0]), sampler.floor(0, x[0])
    y0, weight = np.maximum(y, floor), np.ones(x.shape[1])
    for n in range(plan.steps):
        if field.z_layers:
            z = field.hedge(n, x[n])
        else:
            z = z_of(field.slope(n, x[n]), sampler.vols(vols[n]), sampler.motion.root)
        if n == 0:
            z0 = z
        f, fy, fz = sampler.linearise(n, x[n], y, z)
        weight = weight * (y >= floor) / (1 - h * fy)
        if jolt:  # dW gives a random direction. An error in Y builds up only where Y is run forward.
            dy = jolt * np.sqrt(n / plan.steps) * (not field.fits_u_later)
            dz = jolt * dw[n] / np.sqrt(h * field.horizon * plan.problem.dim)
            sides = sampler.driver(n, x[n], y + dy, z + dz) + sampler.driver(n, x[n], y - dy, z - dz)
            curvature += weight * h * np.nan_to_num(sides / 2 - f, nan=0.0)
        weight *= 1 + np.einsum("ij,ij->i", fz, dw[n])
        y = forecast = y - h * f + np.einsum("ij,ij->i", z, dw[n])
        if n + 1 == plan.steps:
            y, floor = sampler.terminal(x[-1]), -np.inf
        elif field.fits_u_later:
            y, floor = field.holding(n + 1, x[n + 1]), sampler.floor(n + 1, x[n + 1])
        gap = np.maximum(y, floor) - forecast
        residual += gap * (weight != 0)
        weighted += gap * weight
        outside += ~field.frame.covers(n + 1, x[n + 1]) / plan.steps
    return _Walk(y0, z0, residual, weighted, curvature, outside)


def verdict(found: Assessment, spread: float, rough: float) -> tuple[Status, str]:
    """`spread` and `rough` are the pilot's standard deviation of u, and its y0."""
    if (
        not np.isfinite([found.y0, *found.errors.values()]).all()
        or not found.loss < (EXPLODED * np.hypot(rough, spread)) ** 2
    ):
        return "diverged", f"The mean squared residual on fresh paths is {found.loss:.3g}. Lower the rate."
    half_width, largest = sum(found.errors.values()), max(found.errors, key=found.errors.__getitem__)
    if half_width > FAR * max(abs(found.y0), spread):
        cause = {
            "sampling": "the residuals on fresh paths are too noisy to confirm it",
            "optimisation": "the residuals on fresh paths do not average to zero",
            "curvature": "the fit is rough, and the driver is far from linear over its error",
        }[largest]
        return "not_converged", (
            f"y0 may be off by {half_width:.2g}: {cause}. Take more iterations or steps, or try another rate."
        )
    return "ok", ""
