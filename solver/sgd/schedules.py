"""In what order, and on which threads, the work on the blocks of paths is done.

Drawing and preparing a block need no fit, so they can run ahead. Reading the fit and adding to it are separate
for each date. The steps themselves are in sequence. No schedule changes a sum, so all give the same bits.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

from ..paths.euler import Paths, Simulator
from ..paths.team import Team
from .plan import Rates
from .sizes import in_block, point_cycles
from .step import Block
from .training import Trainer

# Waking a thread costs about 0.1 ms, or 3e5 cycles.
TASK_CYCLES = 5e5  # the least work in one task
HEAVY_CYCLES = 4e6  # a block with more is shared out by dates
SPAN_CYCLES = 1.5e7  # lighter blocks are handed over in spans of this much


def descend(trainer: Trainer, simulator: Simulator, rates: Rates, team: Team, progress: Callable[[], None]) -> bool:
    """Make one pass over `samples` paths. Stop after a block in which the iterates overflow, and return False."""
    sizes, strategy = trainer.sizes, trainer.strategy
    trainer.begin_pass(rates)
    blocks = simulator.blocks(sizes.samples, strategy.block)
    cycles = point_cycles(sizes, strategy) * strategy.block * sizes.steps
    if team.size > 1 and strategy.name != "paths" and cycles > HEAVY_CYCLES:
        turns = _by_dates(trainer, blocks, team)
    else:
        turns = _in_relay(trainer, blocks, team, 1 + int(SPAN_CYCLES // cycles) if team.size > 1 else 1)
    for _ in turns:
        if not trainer.finite:
            return False
        progress()
    trainer.fit.finish_pass()
    return True


def _in_relay(trainer: Trainer, blocks: Iterator[Paths], team: Team, span: int) -> Iterator[None]:
    """One thread descends through `span` blocks, while another draws and prepares the next."""

    def prepare() -> list[tuple[Paths, Block]]:
        coming = [(paths, trainer.block_for(paths)) for paths in islice(blocks, span)]
        for paths, block in coming:
            trainer.prepare(paths, block, trainer.dates)
        return coming

    def take() -> None:
        for paths, block in ready:
            if trainer.finite:
                trainer.take(paths, block)
                trainer.release(block)

    ready = prepare()
    while ready:
        ready = team.run([take, prepare])[1]
        yield


def _by_dates(trainer: Trainer, blocks: Iterator[Paths], team: Team) -> Iterator[None]:
    """Drawing and stepping each take one thread, so each runs beside work that all the threads can share:

    draw block k + 1,     beside adding the steps of k - 1 to the fit and reading it along k;
    take the steps of k,  beside preparing k + 1.
    """
    size = trainer.strategy.block
    many, few = (_groups(trainer.dates, size * c) for c in (trainer.strategy.cycles, in_block(trainer.sizes, size)))

    def add_and_read(dates: slice) -> None:
        """One straight after the other, while these dates' coefficients are in cache."""
        if last is not None:
            trainer.add(last, dates)
        trainer.read(block, dates)

    paths = next(blocks)
    block, last = trainer.block_for(paths), None
    team.map(partial(trainer.prepare, paths, block), few)
    while True:
        coming = team.run([partial(next, blocks, None), *(partial(add_and_read, dates) for dates in many)])[0]
        step = partial(trainer.step, paths, block)
        if last is not None:
            trainer.release(last)
        if coming is None:
            break
        last, paths, block = block, coming, trainer.block_for(coming)
        team.run([step, *(partial(trainer.prepare, paths, block, dates) for dates in few)])
        yield
    step()
    team.map(partial(trainer.add, block), many)
    trainer.release(block)
    yield


def _groups(dates: slice, cycles: float) -> list[slice]:
    """Cut the dates into runs that are each worth a task, given the work at one date."""
    first, count = dates.start, dates.stop - dates.start
    parts = min(count, int(cycles * count // TASK_CYCLES) or 1)
    return [slice(first + count * k // parts, first + count * (k + 1) // parts) for k in range(parts)]
