"""Adam on a loss that JAX cannot see.

The equation's functions are machine code, which JAX cannot differentiate. So an iteration has three parts: JAX
evaluates the networks; the scheme finds the loss and its gradient in their outputs, from the driver's derivatives;
and JAX carries that gradient back to the weights.
"""

import functools
import math
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax
from numba.core.compiler_lock import global_compiler_lock

WARM_UP = 0.05  # of the iterations, over which the rate rises. It then falls to 0 along a cosine
# A short memory, as a date of DBDP has few iterations; and an eps below any gradient, as those shrink with h.
_ADAM = optax.scale_by_adam(b2=0.99, eps=1e-15)

Networks = Callable[[Any, Any], Any]  # from weights and inputs to outputs


@functools.cache
def processor() -> Any:
    """JAX's CPU, with one thread unless the program has used JAX before: its sums depend on how it splits them."""
    before = os.environ.get("PJRT_NPROC")
    os.environ["PJRT_NPROC"] = "1"
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    try:
        return jax.devices("cpu")[0]
    finally:
        del os.environ["PJRT_NPROC"]
        os.environ.update({} if before is None else {"PJRT_NPROC": before})


@functools.partial(jax.jit, static_argnums=0)
def _forward(networks: Networks, weights: Any, inputs: Any) -> tuple[Any, Any]:
    return jax.vjp(lambda weights: networks(weights, inputs), weights)


@functools.partial(jax.jit, donate_argnums=1)
def _backward(weights: Any, moments: Any, pullback: Any, gradient: Any, rate: Any) -> tuple[Any, Any]:
    directions, moments = _ADAM.update(pullback(gradient)[0], moments)
    return jax.tree.map(lambda weight, direction: weight - rate * direction, weights, directions), moments


class Descent:
    def __init__(self, networks: Networks, weights: Any, example: Any) -> None:
        """`example` has the shapes of the inputs."""
        self._networks = networks
        # numba's lock is what `solve` and a sweep's time limit take for compilation.
        with global_compiler_lock:
            self._weights = jax.device_put(weights, processor())
            self._moments = jax.jit(_ADAM.init, keep_unused=True)(self._weights)
            self.step(jax.tree.map(np.zeros_like, self.outputs(example)), 0.0)

    @property
    def weights(self) -> Any:
        return jax.tree.map(np.array, self._weights)

    def outputs(self, inputs: Any) -> tuple[np.ndarray, ...]:
        outputs, self._pullback = _forward(self._networks, self._weights, inputs)
        return tuple(map(np.asarray, outputs))

    def step(self, gradient: tuple[np.ndarray, ...], rate: float) -> None:
        """`gradient` is that of the loss in the latest outputs."""
        state = self._weights, self._moments, self._pullback
        self._weights, self._moments = _backward(*state, gradient, np.float32(rate))


def schedule(peak: float, done: int, iterations: int) -> float:
    share = (done + 0.5) / iterations
    return peak * min(share / WARM_UP, (1 + math.cos(math.pi * share)) / 2)
