"""The state of a descent, and what is done to each block of paths. `schedules` decides when."""

import dataclasses

import numpy as np

from ..compiling.calls import Model
from ..machine.aligned import aligned_zeros
from ..paths.euler import Paths
from ..solution import kept_starts
from .boxes import Boxes, locate
from .grid.coefficients import Coefficients
from .grid.expansion import Expansion
from .grid.gram import lower_grams
from .grid.taps import basis_taps, means, product_sum
from .grid.walk import build_tree, new_walk
from .plan import Plan, Rates
from .sizes import Strategy
from .step import Block, State, step_block, step_paths

TRACE_ROWS = 500

Fit = Coefficients | Expansion


class Trainer:
    def __init__(self, model: Model, plan: Plan, strategy: Strategy, boxes: Boxes) -> None:
        sizes = plan.sizes
        self.model, self.sizes, self.strategy, self.boxes = model, sizes, strategy, boxes
        self.dates = slice(sizes.first, sizes.steps)  # those that have a grid
        head = np.zeros(sizes.width)
        head[: sizes.dim], head[sizes.dim] = plan.start_z0, plan.start_y
        start = Expansion if strategy.name == "kernel" else Coefficients.start
        self.fit: Fit = start(sizes, head, plan.start_z)
        every = -(-sizes.total // TRACE_ROWS)
        rows = -(-sizes.total // every)
        self.state = State(
            picard=sizes.picard,
            first=sizes.first,
            rates=np.zeros((3, 4)),
            head=head,
            frozen_head=head.copy(),
            counts=np.zeros(2, np.int64),
            noise=np.zeros(1),
            every=every,
            heads=np.zeros((rows, sizes.width)),
            losses=np.zeros(rows),
            starts=np.full((rows, min(every, kept_starts(sizes.dim)) * sizes.uniform, sizes.dim + 1), np.nan),
            factor=np.zeros(sizes.steps),
        )
        self._spare: list[Block] = []
        self._counting = np.arange(strategy.block, dtype=np.int32)
        if strategy.name == "paths":
            self._walk = new_walk(build_tree(sizes.basis, sizes.dim), sizes.dim, sizes.steps)

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.state.head).all())

    def begin_pass(self, rates: Rates) -> None:
        state = self.state
        state.rates[:], state.counts[0] = dataclasses.astuple(rates), 0
        if state.picard:
            state.frozen_head[:] = state.head
            self.fit.freeze()

    def block_for(self, paths: Paths) -> Block:
        count, steps, dim = paths.dw.shape
        if count == self.strategy.block and self._spare:
            return self._spare.pop()
        slots, side = (1, 0) if self.strategy.name == "paths" else (count, self.strategy.block)
        rows = (aligned_zeros(steps, slots, self.sizes.width) for _ in range(3))
        return Block(np.zeros((steps, count, dim)), aligned_zeros(steps, slots, side), np.ones(count), *rows)

    def release(self, block: Block) -> None:
        """Its arrays may serve a later block."""
        if len(block.lift) == self.strategy.block:
            self._spare.append(block)

    def prepare(self, paths: Paths, block: Block, dates: slice) -> None:
        """Fill in what does not depend on the fit."""
        basis, points = self.sizes.basis, block.points[dates]
        locate(self.boxes, dates.start, paths.x[dates], points)
        if dates.start == 0:
            block.lift[:] = product_sum(basis_taps(basis), basis.level, means(basis), points[0])
        if self.strategy.name != "paths":
            lower_grams(basis_taps(basis), (0,) * basis.level, points, block.kernels[dates])

    def take(self, paths: Paths, block: Block) -> None:
        """Do all the rest."""
        fit = self.fit
        if isinstance(fit, Coefficients) and self.strategy.name == "paths":
            step_paths(self.model, self.state, paths, block, fit.tree, self._walk, (fit.rows, fit.frozen))
        else:
            self.read(block, self.dates)
            self.step(paths, block)
            self.add(block, self.dates)

    def read(self, block: Block, dates: slice) -> None:
        frozen = block.frozen[dates] if self.sizes.picard else None
        self.fit.evaluate(dates, block.points[dates], block.now[dates], frozen)

    def step(self, paths: Paths, block: Block) -> None:
        step_block(self.model, self.state, paths, block, self._counting)

    def add(self, block: Block, dates: slice) -> None:
        self.fit.add(dates, block.points[dates], block.steps[dates])
