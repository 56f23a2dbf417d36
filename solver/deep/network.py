"""Feed-forward networks in single precision, on NumPy's arrays or on JAX's: `xp` is either module.

A layer divides its weights by the root of its inputs' number. A step of Adam then moves wide and narrow layers
alike, and one learning rate serves every dimension. Leading axes of the weights stack the networks of several dates.
"""

import itertools
from typing import Any

import numpy as np

Layers = list[tuple[Any, Any]]  # weights (..., inputs, outputs) and biases (..., 1, outputs)


def new_layers(rng: np.random.Generator, sizes: list[int], *stack: int) -> Layers:
    """The last layer is zero, so that training starts from no noise."""
    layers = [
        (rng.standard_normal((*stack, inputs, outputs), np.float32), np.zeros((*stack, 1, outputs), np.float32))
        for inputs, outputs in itertools.pairwise(sizes)
    ]
    layers[-1][0][:] = 0.0
    return layers


def new_z_layers(rng: np.random.Generator, sizes: list[int], *stack: int) -> Layers:
    """For `z_output`."""
    return new_layers(rng, [sizes[0], sizes[-1]], *stack) + new_layers(rng, sizes, *stack)


def activations(xp: Any, layers: Layers, inputs: Any, smooth: bool) -> list[Any]:
    """Those of each layer, of which the last is the output. They are tanh if `smooth`, and else ReLU."""
    found = [inputs]
    for k, (weights, biases) in enumerate(layers, 1):
        sums = found[-1] @ (weights * weights.shape[-2] ** -0.5)
        sums += biases
        found.append(sums if k == len(layers) else xp.tanh(sums) if smooth else xp.maximum(sums, 0.0))
    return found[1:]


def output(xp: Any, layers: Layers, inputs: Any, smooth: bool) -> Any:
    return activations(xp, layers, inputs, smooth)[-1]


def z_output(xp: Any, layers: Layers, inputs: Any, smooth: bool) -> Any:
    """The first layer is a linear bypass of the rest. In high dimension, hidden layers are slow to learn z = A x."""
    return output(xp, layers[:1], inputs, smooth) + output(xp, layers[1:], inputs, smooth)


def value_and_slope(xp: Any, layers: Layers, inputs: Any) -> tuple[Any, Any]:
    """The one output of a smooth network, and its gradient. Written out, so that a saved fit needs no JAX."""
    *hidden, value = activations(xp, layers, inputs, smooth=True)
    slope = layers[-1][0].T * layers[-1][0].shape[0] ** -0.5
    for (weights, _), active in zip(layers[-2::-1], hidden[::-1], strict=True):
        slope = (slope * (1 - active * active)) @ weights.T * weights.shape[0] ** -0.5
    return value[:, 0], slope


def z_of(slope: Any, vols: Any, root: Any) -> Any:
    """sigma^T slope, a row for each point. `vols` has the diagonal of V or its rows, for each point or for all."""
    dim = slope.shape[1]
    z = slope * vols if vols.shape[1] == dim else (slope[:, :, None] * vols.reshape(-1, dim, dim)).sum(axis=1)
    return z @ root if root.size else z
