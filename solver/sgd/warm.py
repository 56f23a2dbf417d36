"""Compile the kernels of every strategy at once, so that a sweep that crosses sizes compiles nothing more."""

import numpy as np

from ..compiling.calls import Model
from ..paths.euler import Paths
from .bases import Hat
from .boxes import Boxes
from .grid.gram import gram
from .grid.taps import basis_taps
from .plan import Plan
from .sizes import WIDE, Sizes, Strategy
from .training import Trainer

_loaded: set[int] = set()


def load_kernels(model: Model, level: int) -> None:
    """Run each on a block of no paths. No thread has started, so the compiler is timed once."""
    if level in _loaded:
        return
    basis = Hat(level)
    sizes = Sizes(basis, dim=1, steps=2, samples=1, passes=1, picard=False, uniform=True)
    boxes = Boxes(np.zeros((2, 1)), np.ones((2, 1)), periodic=False)
    paths = Paths(np.empty((3, 0, 1)), np.empty((0, 2, 1)), 1.0)
    for strategy in (Strategy("paths", WIDE), Strategy("blocks", WIDE)):
        trainer = Trainer(model, Plan(sizes), strategy, boxes)
        block = trainer.block_for(paths)
        trainer.prepare(paths, block, trainer.dates)
        trainer.take(paths, block)
    gram(basis_taps(basis), (0,) * level, *[np.empty((0, 1))] * 3, False)
    _loaded.add(level)
