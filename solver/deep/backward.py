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

CENTRING = 4  # the constant is set on one batch for so many of Adam's


class Batch(NamedTuple):
    inputs: tuple[np.ndarray, ...]
    x: np.ndarray
    dw: np.ndarray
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
    example = next(_batches(sampler, field, plan.steps - 1, 1)).inputs
    descent = Descent(_two_networks if plan.variant == 1 else _one_network, weights, example)
    level = pilot.means[-1]
    for date in reversed(range(plan.steps)):
        iterations = plan.iterations * (COLD_START if date == plan.steps - 1 else 1)
        level = _centred(sampler, field, descent, date, level, 1)
        for done, batch in enumerate(_batches(sampler, field, date, iterations)):
            gradient = _gradient(sampler, field, descent, date, level, batch, curve)
            descent.step(gradient, schedule(plan.rate, done, iterations))
        field.levels[date] = level = _centred(sampler, field, descent, date, level, -(-iterations // CENTRING))
        for stack, layers in zip((u_layers, z_layers), descent.weights, strict=True):
            for stacked, layer in zip(stack, layers, strict=True):
                stacked[0][date], stacked[1][date] = layer
    return field


def _batches(sampler: Sampler, field: NetworkField, date: int, count: int) -> Iterator[Batch]:
    plan, frame = sampler.plan, field.frame
    root, factor = sampler.motion.root.astype(np.float32), frame.y_unit / frame.z_unit / frame.unit[date]
    for x, dw, vols in sampler.forks(date, count):
        ends = x[1:].reshape(-1, x.shape[2])
        if date + 1 == plan.steps:
            up, down = sampler.terminal(ends).reshape(2, -1)
        else:
            up, down = np.maximum(field.holding(date + 1, ends), sampler.floor(date + 1, ends)).reshape(2, -1)
        points, even, odd = frame.inputs(date, x[0]), (up + down) / 2, (up - down) / 2
        for first in range(0, len(dw), plan.batch):
            rows = slice(first, first + plan.batch)
            inputs: tuple[np.ndarray, ...] = (points[rows],)
            if plan.variant == 2:
                inputs += (sampler.vols(vols[rows]).astype(np.float32), root, factor.astype(np.float32))
            yield Batch(inputs, x[0, rows], dw[rows], even[rows], odd[rows])


def _fitted(field: NetworkField, descent: Descent, level: float, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    u_out, z_out = descent.outputs(batch.inputs)
    return level + field.frame.y_unit * u_out.astype(float), field.frame.z_unit * z_out.astype(float)


def _gradient(
    sampler: Sampler, field: NetworkField, descent: Descent, date: int, level: float, batch: Batch, curve: Curve
) -> tuple[np.ndarray, np.ndarray]:
    """Of the loss, in the networks' outputs. Over the two steps of a point, the loss is even^2 + odd^2."""
    h, frame = sampler.plan.h, field.frame
    y, z = _fitted(field, descent, level, batch)
    f, fy, fz = sampler.linearise(date, batch.x, y, z)
    even, odd = y - h * f - batch.even, np.einsum("ij,ij->i", z, batch.dw) - batch.odd
    curve.add((even @ even + odd @ odd) / len(y), y, z)
    in_y = even * (1 - h * fy) / frame.y_unit
    in_z = (odd[:, None] * batch.dw - (h * even)[:, None] * fz) * (frame.z_unit / frame.y_unit**2)
    return in_y.astype(np.float32), in_z.astype(np.float32)


def _centred(sampler: Sampler, field: NetworkField, descent: Descent, date: int, level: float, count: int) -> float:
    """One step of Newton's method for the constant, on `count` new batches."""
    residual = slope = 0.0
    for batch in _batches(sampler, field, date, count):
        y, z = _fitted(field, descent, level, batch)
        f, fy, _ = sampler.linearise(date, batch.x, y, z)
        growth = 1 - sampler.plan.h * fy
        residual, slope = residual + growth @ (y - sampler.plan.h * f - batch.even), slope + growth @ growth
    return level - residual / slope
