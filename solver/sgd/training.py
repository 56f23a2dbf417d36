"""Carry out the descent, a block of paths at a time."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..calls import Model
from ..team import Team
from .coefficients import Coefficients
from .expansion import Expansion
from .gram import lower_grams
from .lanes import aligned_zeros
from .paths import Boxes, Paths, Simulator, locate
from .settings import Descent, Rates
from .sizes import Sizes, Strategy, in_block
from .step import Block, State, step_block, step_paths
from .taps import basis_taps, means, product_sum
from .walk import new_walk

TRACE_ROWS = 500
TASK_CYCLES = 5e5  # less work than this is not worth handing to a thread
TEAM_CYCLES = 3e6  # nor is a block with less worth waking one for

Fit = Coefficients | Expansion


class Trainer:
    def __init__(
        self, model: Model, method: Descent, sizes: Sizes, strategy: Strategy, boxes: Boxes, team: Team
    ) -> None:
        self.model, self.sizes, self.strategy, self.boxes, self.team = model, sizes, strategy, boxes, team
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
        self._blocks: dict[tuple[int, int], Block] = {}

    def descend(self, simulator: Simulator, rates: Rates, progress: Callable[[], None]) -> bool:
        """Make one pass over `samples` paths. Stop early, and return False, if the iterates overflow."""
        state, samples, size = self.state, self.sizes.samples, self.strategy.block
        state.rates[:], state.counts[0] = dataclasses.astuple(rates), 0
        if state.picard:
            state.frozen_head[:] = state.head
            self.fit.freeze()
        for _ in self.advance(simulator.draw(min(size, samples - done)) for done in range(0, samples, size)):
            if not np.isfinite(state.head).all():
                return False
            progress()
        self.fit.finish_pass()
        return True

    def advance(self, blocks: Iterator[Paths]) -> Iterator[None]:
        """Take the steps of each block of paths, and yield after each. The fit is whole only at the end."""
        return self._path_by_path(blocks) if self.strategy.name == "paths" else self._block_by_block(blocks)

    def _path_by_path(self, blocks: Iterator[Paths]) -> Iterator[None]:
        fit, sizes = self.fit, self.sizes
        assert isinstance(fit, Coefficients)
        found = new_walk(fit.tree, sizes.dim, sizes.steps)
        for paths in blocks:
            block = self._block(paths, 0)
            self._locate(paths, block, slice(sizes.first, sizes.steps))
            step_paths(self.model, self.state, paths, block, fit.tree, found, (fit.rows, fit.frozen))
            yield

    def _block_by_block(self, blocks: Iterator[Paths]) -> Iterator[None]:
        """Drawing and stepping each take one thread. So they run beside work that is shared out by dates:

            draw block k + 1,     beside adding the steps of k - 1 to the fit and reading it along k;
            take the steps of k,  beside the kernel matrices of k + 1.

        Dates never share a sum, so the bits do not depend on which thread takes which.
        """
        size, counting = self.strategy.block, np.arange(self.strategy.block, dtype=np.int32)
        groups, few = self._groups(self.strategy.cycles * size), self._groups(in_block(self.sizes, size) * size)
        team = self.team if self.strategy.cycles * size * self.sizes.steps > TEAM_CYCLES else Team()
        paths, last = next(blocks), None
        block = self._block(paths, 0)
        team.map(partial(self._prepare, paths, block), few)
        for turn in itertools.count(1):
            reads = [partial(self._add_and_read, last, block, dates) for dates in groups]
            coming = team.run([partial(next, blocks, None), *reads])[0]
            step = partial(step_block, self.model, self.state, paths, block, counting)
            if coming is None:
                break
            last, paths, block = block, coming, self._block(coming, turn % 2)
            team.run([step, *(partial(self._prepare, paths, block, dates) for dates in few)])
            yield
        step()
        team.map(partial(self._add, block), groups)
        yield

    def _groups(self, cycles: float) -> list[slice]:
        """Runs of dates that are each worth a task, given the work at one date."""
        first, dates = self.sizes.first, self.sizes.steps - self.sizes.first
        parts = min(dates, int(cycles * dates // TASK_CYCLES) or 1)
        return [slice(first + dates * k // parts, first + dates * (k + 1) // parts) for k in range(parts)]

    def _block(self, paths: Paths, copy: int) -> Block:
        count, steps, dim = paths.dw.shape
        if (count, copy) not in self._blocks:
            slots, side = (1, 0) if self.strategy.name == "paths" else (count, self.strategy.block)
            rows = (aligned_zeros(steps, slots, self.sizes.width) for _ in range(3))
            points, kernels = np.zeros((steps, count, dim)), aligned_zeros(steps, slots, side)
            self._blocks[count, copy] = Block(points, kernels, np.ones(count), *rows)
        return self._blocks[count, copy]

    def _locate(self, paths: Paths, block: Block, dates: slice) -> None:
        basis = self.sizes.basis
        locate(self.boxes, dates.start, paths.x[dates], block.points[dates])
        if dates.start == 0:
            block.lift[:] = product_sum(basis_taps(basis), basis.level, means(basis), block.points[0])

    def _prepare(self, paths: Paths, block: Block, dates: slice) -> None:
        basis = self.sizes.basis
        self._locate(paths, block, dates)
        lower_grams(basis_taps(basis), (0,) * basis.level, block.points[dates], block.kernels[dates])

    def _add(self, block: Block, dates: slice) -> None:
        self.fit.add(dates, block.points[dates], block.steps[dates])

    def _add_and_read(self, last: Block | None, block: Block, dates: slice) -> None:
        """One straight after the other, while these dates' coefficients are in cache."""
        if last is not None:
            self._add(last, dates)
        frozen = block.frozen[dates] if self.sizes.picard else None
        self.fit.evaluate(dates, block.points[dates], block.now[dates], frozen)
