"""How far a drift of W moves the state, where the forward drift feeds back or sigma changes with time.

Along the paths' mean, the state is nearly linear in W. The drift of least square that makes a given move by time t
then varies in time, and its square is the move's own under the state's covariance. So a root of that covariance,
over sqrt(t), acts as a constant sigma would.
"""

import numpy as np
from scipy.linalg import expm

from ...paths.dynamics import respond
from ..walk.engine import Engine
from ..walk.sample import Sample

MAX_DIM, STEPS = 300, 8
STEP = 1e-3  # of differences, in standard deviations


def effective_sigma(engine: Engine, pilot: Sample, spread: np.ndarray, until: float) -> np.ndarray:
    """Of the roots, the nearest to the mean effect of a constant drift. Events' moves play no part."""
    dynamics, d, h = engine.dynamics, engine.dim, until / STEPS
    means = pilot.states[:2].mean(axis=(0, 3))

    def local(t: float) -> tuple[np.ndarray, np.ndarray]:
        """The drift's Jacobian and sigma, for the state over its spread."""
        q = means[np.searchsorted(pilot.times, t)]
        drifts = respond(dynamics, t, q + STEP * np.vstack([np.zeros(d), np.diag(spread)]), np.zeros((d + 1, d)))[0]
        sigma = respond(dynamics, t, q, np.eye(d))[1]
        return np.nan_to_num((drifts[1:] - drifts[0]) / (STEP * spread)).T, sigma / spread[:, None]

    if not dynamics.general or d > MAX_DIM:
        return respond(dynamics, until / 2, means[np.searchsorted(pilot.times, until / 2)], np.eye(d))[1]
    covariance, effect = np.zeros((2, d, d))
    for t in h * (np.arange(STEPS) + 0.5):
        flow, noise, gain = _step(*local(t), h)
        covariance, effect = flow @ covariance @ flow.T + noise, flow @ effect + gain
    engine.work += STEPS * (3e-4 + 2e-9 * d**3)
    if not np.isfinite(covariance + effect).all():
        return spread[:, None] * local(until / 2)[1]
    variances, axes = np.linalg.eigh(covariance / until)
    root = axes * np.sqrt(variances.clip(0.0)) @ axes.T
    left, _, right = np.linalg.svd(root @ effect)
    return spread[:, None] * root @ left @ right


def _step(jacobian: np.ndarray, sigma: np.ndarray, h: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over a time h: the flow, the covariance and the effect of a constant drift. A stiff step is built by doubling."""
    doublings = int(np.clip(np.log2(np.abs(jacobian).sum(axis=1).max() * h + 1e-300) + 2, 0, 20))
    h /= 2**doublings
    half = expm(jacobian * h / 2)
    flow, noise, gain = half @ half, h * half @ sigma @ (half @ sigma).T, h * half @ sigma
    for _ in range(doublings):
        flow, noise, gain = flow @ flow, noise + flow @ noise @ flow.T, gain + flow @ gain
    return flow, noise, gain
