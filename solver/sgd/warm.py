"""Compile the kernels of every strategy at once, so that a sweep that crosses sizes compiles nothing more."""

import numpy as np

from ..calls import Model
from .bases import Hat
from .paths import Boxes, Paths
from .settings import Direct
from .sizes import WIDE, Sizes, Strategy
from .taps import basis_taps, means, product_sum
from .training import Trainer

_loaded: set[int] = set()


def load_kernels(model: Model, level: int) -> None:
    """Run each on a block of no paths. This is also done before any thread starts, so that it is timed once."""
    if level in _loaded:
        return
    basis, empty = Hat(1), np.empty((0, 1))
    sizes = Sizes(basis, dim=1, steps=2, samples=1, passes=1, picard=False, uniform=False)
    boxes = Boxes(np.zeros((2, 1)), np.ones((2, 1)), False)
    for strategy in (Strategy("paths", WIDE), Strategy("blocks", WIDE)):
        trainer = Trainer(model, Direct(), sizes._replace(basis=Hat(level)), strategy, boxes)
        trainer.advance(Paths(np.empty((3, 0, 1)), np.empty((0, 2, 1)), 1.0))
    product_sum(basis_taps(basis), 1, means(basis), empty)
    _loaded.add(level)
