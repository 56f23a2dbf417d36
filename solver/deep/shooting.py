"""Deep BSDE (Han, Jentzen and E): minimise E (g(X_N) - Y_N)^2, where

    Y_0 = u_0(X_0),    Y_{n+1} = Y_n - h f(t_n, X_n, Y_n, Z_n) + Z_n . dW_n,    Z_n = z_n(X_n).

u_0 and each z_n are networks. From a point, the inputs of date 0 are zero, so u_0 and z_0 are plain parameters.
The frame does the work of the authors' batch normalisation.
"""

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
    return output(jnp, weights[0], inputs[:1], smooth=False)[0, :, 0], output(jnp, weights[1], inputs, smooth=False)


def train(sampler: Sampler, pilot: Pilot, curve: Curve) -> NetworkField:
    plan, frame, problem = sampler.plan, pilot.frame, sampler.plan.problem
    level = pilot.means[0] if plan.start_y is None else plan.start_y
    weights = new_layers(sampler.rng, plan.layers(1), 1), new_layers(sampler.rng, plan.layers(problem.dim), plan.steps)
    descent = Descent(_networks, weights, np.zeros((plan.steps, plan.batch, problem.dim), np.float32))
    for done in range(plan.iterations):
        x, dw, _ = sampler.paths(plan.batch)
        u_out, z_out = descent.outputs(frame.inputs(slice(plan.steps), x[:-1]))
        y, z = level + frame.y_unit * u_out.astype(float), np.multiply(frame.z_unit, z_out, dtype=float)
        start = y.copy(), z[0].copy()
        curve.add(shoot(sampler.model, plan.h, x, dw, y, z), *start, x[0] if problem.forward.uniform else None)
        gradient = (y / frame.y_unit).astype(np.float32), (z * (frame.z_unit / frame.y_unit**2)).astype(np.float32)
        descent.step(gradient, schedule(plan.rate, done, plan.iterations))
    u_layers, z_layers = descent.weights
    return NetworkField(frame, 0, np.array([level]), u_layers, z_layers, Sigma.of(problem), None)
