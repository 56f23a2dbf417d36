"""Choose how to carry out the descent: from its sizes alone, so that cores and memory change no bit.

All strategies give the same iterates, up to rounding:

paths: keep the coefficients, and update them after each path. Hats only.
blocks: keep the coefficients, and update them after each block of paths.
kernel: keep each path's points and steps in place of coefficients. The size of the basis does not matter.

Costs are in processor cycles for one point of one path, as measured on one core of an AMD Zen 4.
"""

import math
from typing import Literal, NamedTuple

from ..machine.aligned import NARROW, WIDE
from ..method import Cost
from ..validate import InputError
from .bases import Basis, Hat, local_size

CYCLES_A_SECOND = 3e9
CACHE_BYTES = 1e6
COMFORTABLE_BYTES = 4e9  # above this, a slower strategy that needs less is preferred
BASE_BYTES = 3e8  # Python, NumPy and numba
FRESH_BLOCK = 256
FRESH_BYTES = 1e8  # for the blocks of fresh paths that threads hold at one time
MAX_PREWAVELET_DIM = 100


class Sizes(NamedTuple):
    basis: Basis
    dim: int
    steps: int
    samples: int
    passes: int
    picard: bool
    uniform: bool

    @property
    def width(self) -> int:
        """The length of a row: z, then y, then padding to whole vectors."""
        return (self.dim // NARROW + 1) * NARROW

    @property
    def first(self) -> int:
        """The first date that has a grid. From a point, y and z at date 0 are plain numbers."""
        return 0 if self.uniform else 1

    @property
    def total(self) -> int:
        return self.samples * self.passes


class Strategy(NamedTuple):
    name: Literal["paths", "blocks", "kernel"]
    block: int  # paths simulated at a time
    cycles: float = 0.0
    memory_bytes: float = 0.0


def choose(sizes: Sizes) -> Strategy:
    if not isinstance(sizes.basis, Hat) and sizes.dim > MAX_PREWAVELET_DIM:
        raise InputError(
            f"Pre-wavelets take at most {MAX_PREWAVELET_DIM} dimensions, not problem.dim={sizes.dim}: "
            "their number grows as 3**dim. Use basis=hat."
        )
    options = [_blocks(sizes, block) for block in (32, 64, 128, 256, 512)] + [_kernel(sizes)]
    if isinstance(sizes.basis, Hat):
        options.append(_paths(sizes))
    enough = max(COMFORTABLE_BYTES, 1.5 * min(option.memory_bytes for option in options))
    return min((option for option in options if option.memory_bytes <= enough), key=lambda o: o.cycles)


def fresh_paths(sizes: Sizes, strategy: Strategy) -> int:
    """How many paths assess the fit: about as many as take a third to a half of the descent's time."""
    return max(512, min(sizes.total // (4 if strategy.name == "kernel" else 2), 100_000))


def fresh_at_once(sizes: Sizes) -> int:
    return max(2, int(FRESH_BYTES // _fresh_bytes(sizes)))


def point_cycles(sizes: Sizes, strategy: Strategy) -> float:
    """With the path itself and the equation."""
    return strategy.cycles + 150 + 60 * sizes.dim


def forecast(sizes: Sizes) -> Cost:
    strategy = choose(sizes)
    cycles = point_cycles(sizes, strategy) * sizes.steps * (sizes.total + fresh_paths(sizes, strategy))
    tables = 48 * 4**sizes.basis.level  # of the functions on [0, 1], while they are built
    return Cost(BASE_BYTES + tables + strategy.memory_bytes, cycles / CYCLES_A_SECOND)


def _paths(sizes: Sizes) -> Strategy:
    block = WIDE * max(1, 1024 // (sizes.steps * sizes.dim))
    walks = sizes.steps * local_size(sizes.basis, sizes.dim) * WIDE * 12
    memory = _coefficient_bytes(sizes) + walks
    slowdown = 1 if memory < CACHE_BYTES else 2 if memory < 4 * CACHE_BYTES else 4
    return Strategy("paths", block, slowdown * _touch(sizes), memory + _block_bytes(sizes, block))


def _blocks(sizes: Sizes, block: int) -> Strategy:
    date = _date_bytes(sizes)
    cycles = _touch(sizes) * (1 if date < CACHE_BYTES else 2) + date / 8 / block + in_block(sizes, block)
    memory = _coefficient_bytes(sizes) + 3 * 8 * sizes.steps * block**2
    if not isinstance(sizes.basis, Hat):
        cycles += date / 64 * sizes.dim * 32 / block
        memory += 4 * date + sizes.basis.size(sizes.dim) * sizes.dim * 300
    return Strategy("blocks", block, cycles, memory + _block_bytes(sizes, block))


def _kernel(sizes: Sizes) -> Strategy:
    block = 128
    cycles = sizes.total / 2 * (_pair(sizes) + sizes.width / NARROW) + in_block(sizes, block)
    cycles += 100_000 / block
    memory = 8.0 * sizes.steps * (sizes.total * (sizes.dim + sizes.width) + 3 * block**2)
    return Strategy("kernel", block, cycles, memory + _block_bytes(sizes, block))


def _touch(sizes: Sizes) -> float:
    """Reading and updating the coefficients of the functions that meet a point."""
    return local_size(sizes.basis, sizes.dim) * (1 + (4 + 2 * sizes.picard) * sizes.width / NARROW)


def _pair(sizes: Sizes) -> float:
    """One value of the kernel."""
    level = sizes.basis.level
    products = math.comb(level, 2) + 1 if isinstance(sizes.basis, Hat) else math.comb(level + 1, 2) + 4 * level
    return sizes.dim * (products + 2**level / 128) / NARROW + 0.5


def in_block(sizes: Sizes, block: int) -> float:
    """Correcting for the earlier paths of the block, and the block's calls from Python."""
    return (block + WIDE) / 2 * (_pair(sizes) + sizes.width / 4) + 30 * sizes.dim + 2e5 / (block * sizes.steps)


def _date_bytes(sizes: Sizes) -> float:
    return 8.0 * sizes.basis.size(sizes.dim) * sizes.width


def _coefficient_bytes(sizes: Sizes) -> float:
    return _date_bytes(sizes) * ((1 + sizes.picard) * sizes.steps + sizes.uniform * sizes.passes / sizes.width)


def _block_bytes(sizes: Sizes, block: int) -> float:
    """Two blocks of the descent and a shorter last one, and the fresh paths."""
    return 8.0 * 18 * block * sizes.steps * sizes.width + max(2 * _fresh_bytes(sizes), FRESH_BYTES)


def _fresh_bytes(sizes: Sizes) -> float:
    return 8.0 * 6 * FRESH_BLOCK * sizes.steps * sizes.width
