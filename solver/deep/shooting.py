"""Deep BSDE (Han, Jentzen and E): minimise E (g(X_N) - Y_N)^2, where

    Y_0 = u_0(X_0),    Y_{n+1} = Y_n - h f(t_n, X_n, Y_n, Z_n) + Z_n . dW_n,    Z_n = z_n(X_n).

u_0 and each z_n are networks. From a point, the inputs of date 0 are zero, so u_0 and z_0 are plain parameters.
The frame does the work of the authors' batch normalisation. Each z_n also has a linear part, which is one matrix
for all dates, times a number for each: a matrix for each date would take N times the paths to learn.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..paths.sigma import Sigma
from .curve import Curve
from .descent import Descent, schedule
from .field import NetworkField
from .kernels import shoot
from .network import new_layers, output
from .pilot import Pilot
from .sampler import Sampler


def _networks(weights: Any, inputs: Any) -> tuple[Any, Any]:
    u_layers, z_layers, bypass, gains = weights
    linear = output(jnp, bypass, inputs.reshape(-1, inputs.shape[2]), smooth=False).reshape(inputs.shape)
    z = output(jnp, z_layers, inputs, smooth=False) + gains * linear
    return output(jnp, u_layers, inputs[:1], smooth=False)[0, :, 0], z


def train(sampler: Sampler, pilot: Pilot, curve: Curve) -> NetworkField:
    plan, frame, problem, dim = sampler.plan, pilot.frame, sampler.plan.problem, sampler.plan.problem.dim
    level = pilot.means[0] if plan.start_y is None else plan.start_y
    # Adam moves an output by about its unit times the rate, so the unit must span the way from a given start.
    frame = frame._replace(y_unit=math.hypot(frame.y_unit, level - pilot.means[0]))
    weights = (
        new_layers(sampler.rng, plan.layers(1), 1),
        new_layers(sampler.rng, plan.layers(dim), plan.steps),
        new_layers(sampler.rng, [dim, dim]),
        np.ones((plan.steps, 1, 1), np.float32),
    )
    paths, in_z = sampler.paths(plan.batch), np.zeros((plan.steps, plan.batch, dim), np.float32)
    descent = Descent(_networks, weights, in_z)
    for done in range(plan.iterations):
        x, dw, _ = sampler.refill(paths)
        u_out, z_out = descent.outputs(frame.inputs(slice(plan.steps), x[:-1]))
        y, in_y = level + frame.y_unit * u_out.astype(float), np.empty_like(u_out)
        loss = shoot(sampler.model, plan.h, x, dw, y, z_out, (frame.y_unit, frame.z_unit), in_y, in_z)
        curve.add(loss, y, frame.z_unit * z_out[0].astype(float), x[0] if problem.forward.uniform else None)
        descent.step((in_y, in_z), schedule(plan.rate, done, plan.iterations))
    u_layers, z_layers, [(matrix, bias)], gains = descent.weights
    z_layers = [(gains * matrix, gains * bias), *z_layers]
    return NetworkField(frame, 0, np.array([level]), u_layers, z_layers, Sigma.of(problem), None)
