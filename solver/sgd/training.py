"""Carry out the descent, a block of paths at a time."""

import dataclasses
from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from ..calls import Model
from .coefficients import Coefficients
from .expansion import Expansion
from .gram import lower_grams
from .lanes import aligned_zeros
from .paths import Boxes, Paths, Simulator, locate
from .settings import Descent, Rates
from .sizes import Sizes, Strategy
from .step import Block, State, step_block, step_paths
from .taps import basis_taps, means, product_sum
from .walk import new_walk

TRACE_ROWS = 500
SHARED_CYCLES = 2e6  # less work than this is not worth handing to a thread

Fit = Coefficients | Expansion


class Trainer:
    def __init__(self, model: Model, method: Descent, sizes: Sizes, strategy: Strategy, boxes: Boxes) -> None:
        self.model, self.sizes, self.strategy, self.boxes = model, sizes, strategy, boxes
        self.pool: Executor | None = None
        self.threads = 1
        head = np.zeros(sizes.width)
        head[: sizes.dim], head[sizes.dim] = method.start_z0, method.start_y
        start = Expansion if strategy.name == "kernel" else Coefficients.start
        self.fit: Fit = start(sizes, head, method.start_z)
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
            factor=np.zeros(sizes.steps),
        )
        self.block = self._new_block(strategy.block)
        if isinstance(self.fit, Coefficients) and strategy.name == "paths":
            self.found = new_walk(self.fit.tree, sizes.dim, sizes.steps)
        else:
            self.kernels = aligned_zeros(sizes.steps, strategy.block, strategy.block)
            self.counting = np.arange(strategy.block, dtype=np.int32)

    def descend(self, simulator: Simulator, rates: Rates, progress: Callable[[], None]) -> bool:
        """Make one pass over `samples` paths. Stop early, and return False, if the iterates overflow."""
        state, size = self.state, self.strategy.block
        state.rates[:], state.counts[0] = dataclasses.astuple(rates), 0
        if state.picard:
            state.frozen_head[:] = state.head
            self.fit.freeze()
        for done in range(0, self.sizes.samples, size):
            self.advance(simulator.draw(min(size, self.sizes.samples - done)))
            if not np.isfinite(state.head).all():
                return False
            progress()
        self.fit.finish_pass()
        return True

    def rows_along(self, paths: Paths) -> tuple[np.ndarray, int]:
        """Return the fit's rows along new paths, and how many of their points lie outside the boxes."""
        first, (count, steps, dim) = self.sizes.first, paths.dw.shape
        points, rows = np.empty((steps, count, dim)), aligned_zeros(steps, count, self.sizes.width)
        outside = locate(self.boxes, first, paths.x[first:], points[first:])
        rows[0] = self.state.head
        self._by_dates(lambda dates: self.fit.evaluate(dates, points[dates], rows[dates], None))
        return rows, outside

    def _new_block(self, count: int) -> Block:
        sizes, slots = self.sizes, 1 if self.strategy.name == "paths" else count
        now, frozen, steps = (aligned_zeros(sizes.steps, slots, sizes.width) for _ in range(3))
        return Block(np.zeros((sizes.steps, count, sizes.dim)), now, frozen, steps, np.ones(count))

    def advance(self, paths: Paths) -> None:
        if len(self.block.lift) != len(paths.dw):
            self.block = self._new_block(len(paths.dw))
        block, fit, first, basis = self.block, self.fit, self.sizes.first, self.sizes.basis
        locate(self.boxes, first, paths.x[first:], block.points[first:])
        if self.sizes.uniform:
            block.lift[:] = product_sum(basis_taps(basis), basis.level, means(basis), block.points[0])
        if isinstance(fit, Coefficients) and self.strategy.name == "paths":
            step_paths(self.model, self.state, paths, block, fit.tree, self.found, (fit.rows, fit.frozen))
        else:
            self._by_dates(self._prepare)
            step_block(self.model, self.state, paths, block, self.kernels, self.counting)
            self._by_dates(lambda dates: fit.add(dates, block.points[dates], block.steps[dates]))

    def _prepare(self, dates: slice) -> None:
        block, basis = self.block, self.sizes.basis
        frozen = block.frozen[dates] if self.sizes.picard else None
        self.fit.evaluate(dates, block.points[dates], block.now[dates], frozen)
        lower_grams(basis_taps(basis), (0,) * basis.level, block.points[dates], self.kernels[dates])

    def _by_dates(self, work: Callable[[slice], None]) -> None:
        """Dates never share a sum, so the bits do not depend on how they are dealt out to threads."""
        first, steps = self.sizes.first, self.sizes.steps
        work_cycles = self.strategy.cycles * self.strategy.block * (steps - first)
        parts = int(min(self.threads, steps - first, work_cycles // SHARED_CYCLES))
        if self.pool is None or parts < 2:
            work(slice(first, steps))
            return
        cuts = [first + (steps - first) * k // parts for k in range(parts + 1)]
        own, *others = map(slice, cuts, cuts[1:])
        pending = [self.pool.submit(np.errstate(all="ignore")(work), dates) for dates in others]
        work(own)
        for future in pending:
            future.result()
