"""DBDP (Huré, Pham and Warin): for n = N - 1 down to 0, minimise E (U_{n+1}(X_{n+1}) - F)^2, where

    F = u_n(X_n) - h f(t_n, X_n, u_n, z_n) + z_n . dW_n,    U_N = g,    U_n = max(u_n, obstacle).

u_n is a network. z_n is another in DBDP1, and sigma^T grad u_n in DBDP2. Each date starts from the weights of the next.

Every point takes two steps, with dW and -dW. That leaves the loss as it is, and takes the noise of z out of the
gradient for u. After Adam, the constant in u_n is set so that the mean residual is zero, for errors in it add up
over the dates.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ..paths.sigma import Sigma
from .curve import Curve
from .descent import Descent, schedule
from .field import NetworkField
from .network import new_layers, new_z_layers, output, value_and_slope, z_of, z_output
from .pilot import Pilot
from .plan import COLD_START
from .sampler import Sampler

# The constants of all the dates together may have this standard error, in the unit of y. They are set on as many
# points as that takes, up to CENTRING times those of Adam.
PRECISION, CENTRING = 1e-3, 2


class Points(NamedTuple):
    x: np.ndarray
    dw: np.ndarray
    vols: np.ndarray
    even: np.ndarray  # the mean of the two values of U_{n+1}
    odd: np.ndarray  # half their difference


def _two_networks(weights: Any, inputs: Any) -> tuple[Any, Any]:
    return output(jnp, weights[0], inputs[0], smooth=True)[:, 0], z_output(jnp, weights[1], inputs[0], smooth=True)


def _one_network(weights: Any, inputs: Any) -> tuple[Any, Any]:
    points, vols, root, factor = inputs
    value, slope = value_and_slope(jnp, weights[0], points)
    return value, z_of(slope * factor, vols, root)


def train(sampler: Sampler, pilot: Pilot, curve: Curve) -> NetworkField:
    plan, problem = sampler.plan, sampler.plan.problem
    first_z = new_z_layers(sampler.rng, plan.layers(problem.dim)) if plan.variant == 1 else []
    weights = new_layers(sampler.rng, plan.layers(1)), first_z
    u_layers, z_layers = (
        [(np.stack([w] * plan.steps), np.stack([b] * plan.steps)) for w, b in layers] for layers in weights
    )
    kept = None if problem.obstacle is None else problem
    field = NetworkField(pilot.frame, plan.variant, np.zeros(plan.steps), u_layers, z_layers, Sigma.of(problem), kept)
    example = _inputs(sampler, field, plan.steps - 1, next(_points(sampler, field, plan.steps - 1, 1)))
    descent = Descent(_two_networks if plan.variant == 1 else _one_network, weights, example)
    level = pilot.means[-1]
    for date in reversed(range(plan.steps)):
        iterations = plan.iterations * (COLD_START if date == plan.steps - 1 else 1)
        field.levels[date] = level
        _keep(sampler, field, descent, date, 1)
        for done, batch in enumerate(_batches(_points(sampler, field, date, iterations), plan.batch)):
            descent.step(_gradient(sampler, field, descent, date, batch, curve), schedule(plan.rate, done, iterations))
        _keep(sampler, field, descent, date, CENTRING * plan.iterations)
        level = field.levels[date]
    return field


def _points(sampler: Sampler, field: NetworkField, date: int, batches: int) -> Iterator[Points]:
    for x, dw, vols in sampler.forks(date, batches):
        ends = x[1:].reshape(-1, x.shape[2])
        if date + 1 == sampler.plan.steps:
            up, down = sampler.terminal(ends).reshape(2, -1)
        else:
            up, down = np.maximum(field.holding(date + 1, ends), sampler.floor(date + 1, ends)).reshape(2, -1)
        yield Points(x[0], dw, vols, (up + down) / 2, (up - down) / 2)


def _batches(blocks: Iterator[Points], size: int) -> Iterator[Points]:
    for block in blocks:
        for first in range(0, len(block.x), size):
            yield Points._make(column[first : first + size] for column in block)


def _inputs(sampler: Sampler, field: NetworkField, date: int, batch: Points) -> tuple[np.ndarray, ...]:
    frame = field.frame
    if field.z_layers:
        return (frame.inputs(date, batch.x),)
    sigma = sampler.vols(batch.vols), sampler.motion.root, frame.y_unit / frame.z_unit / frame.unit[date]
    return frame.inputs(date, batch.x), *(part.astype(np.float32) for part in sigma)


def _gradient(
    sampler: Sampler, field: NetworkField, descent: Descent, date: int, batch: Points, curve: Curve
) -> tuple[np.ndarray, np.ndarray]:
    """Of the loss, in the networks' outputs. Over the two steps of a point, the loss is even^2 + odd^2."""
    h, frame = sampler.plan.h, field.frame
    u_out, z_out = descent.outputs(_inputs(sampler, field, date, batch))
    y, z = field.levels[date] + frame.y_unit * u_out.astype(float), frame.z_unit * z_out.astype(float)
    f, fy, fz = sampler.linearise(date, batch.x, y, z)
    even, odd = y - h * f - batch.even, np.einsum("ij,ij->i", z, batch.dw) - batch.odd
    curve.add((even @ even + odd @ odd) / len(y), y, z)
    in_y = even * (1 - h * fy) / frame.y_unit
    in_z = (odd[:, None] * batch.dw - (h * even)[:, None] * fz) * (frame.z_unit / frame.y_unit**2)
    return in_y.astype(np.float32), in_z.astype(np.float32)


def _keep(sampler: Sampler, field: NetworkField, descent: Descent, date: int, most: int) -> None:
    """Give the date the present weights, and its constant a step of Newton's method, on at `most` so many batches."""
    for stack, layers in zip((field.u_layers, field.z_layers), descent.weights, strict=True):
        for stacked, layer in zip(stack, layers, strict=True):
            stacked[0][date], stacked[1][date] = layer
    h, allowed = sampler.plan.h, PRECISION * field.frame.y_unit / sampler.plan.steps**0.5
    total = squares = slope = 0.0
    for points in _points(sampler, field, date, most):
        y, z = field.holding(date, points.x), sampler.hedge(field, date, points.x, points.vols)
        f, fy, _ = sampler.linearise(date, points.x, y, z)
        growth = 1 - h * fy
        pulls = growth * (y - h * f - points.even)
        total, squares, slope = total + pulls.sum(), squares + len(y) * pulls.var(), slope + growth @ growth
        if squares**0.5 <= allowed * slope:
            break
    field.levels[date] -= total / slope
