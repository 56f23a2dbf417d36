"""z - w at the start, from pairs of paths that begin a little to either side of it and run on one noise.

The mean of R is u wherever the paths start, so the pairs' difference in R - v measures what the fit has wrong in z.
"""

import numpy as np

from ...paths.lanes import LANES, to_lanes, to_rows
from ...paths.noise import generator
from ...paths.sobol import new_keys
from ..walk.engine import Course, Engine
from ..walk.walks import BARE_FINE, FINE, GAP, NO_ENDS, WEIGHT, couple, kick

SCRAMBLINGS = 8


class Strand:
    """Pairs along one unit vector of W, or else in random directions across it.

    Each pair's slope leaks into every component that its direction has, so most of it is kept to a strand of its own.
    """

    def __init__(self, engine: Engine, course: Course, axis: np.ndarray, across: bool, offset: float) -> None:
        self.engine, self.course, self._axis, self._across, self._offset = engine, course, axis, across, offset
        self.block_cost = SCRAMBLINGS * LANES * 3 * course.path_cost
        self.blocks = 0  # of each scrambling
        self.range = 0.0  # of the weighted R - v on the paths, over the share of the offset that the domain leaves them
        self._keys = new_keys(engine.rng(), SCRAMBLINGS, course.bridge.dimensions)
        self._sums, self._largest = np.zeros((SCRAMBLINGS, WEIGHT, engine.dim)), np.zeros((WEIGHT, engine.dim))
        self.grow(1)

    @property
    def spent(self) -> float:
        return self.blocks * self.block_cost

    @property
    def pairs(self) -> int:
        return self.blocks * SCRAMBLINGS * LANES

    def grow(self, blocks: int) -> None:
        """Go on along each scrambling's points, to so many blocks."""
        tasks = self.engine.tasks(
            (blocks - self.blocks) * SCRAMBLINGS, self.block_cost / (SCRAMBLINGS * LANES), wide=True
        )
        for sums, largest, extent in self.engine.map(lambda task: self._send(*task), tasks):
            self._sums += sums
            self._largest, self.range = np.maximum(self._largest, largest), max(self.range, extent)
        self.blocks = blocks

    def _directions(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows whose mean outer product projects onto the strand's part of the space."""
        if not self._across:
            return np.tile(self._axis, (count, 1))
        signs = 2.0 * rng.integers(2, size=(count, self._axis.size), dtype=np.int8) - 1
        if self._axis.size == 2:  # there is only one way across, and Sobol points do better without a random length
            return np.tile([-self._axis[1], self._axis[0]], (count, 1))
        return signs - np.outer(signs @ self._axis, self._axis)

    def _send(self, piece: slice, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, float]:
        course, (block, scrambling) = self.course, np.divmod(np.arange(piece.start, piece.stop), SCRAMBLINGS)
        which, centres = np.stack([scrambling, self.blocks + block], axis=1), self.engine.starts(block.size, rng)
        directions = to_lanes(self._directions(block.size * LANES, rng))
        out, starts = np.empty((2, WEIGHT + 1, block.size, LANES)), np.empty((2, *directions.shape))
        seeds = np.random.SeedSequence(rng.integers(2**63, size=2))  # both sides have the same noise
        kick(
            course.kit(generator(seeds))[0],
            centres,
            directions,
            self._offset,
            shares := np.empty(out.shape[2:]),
            starts,
        )
        for side, start in zip(out, starts, strict=True):
            walker, motion = course.kit(generator(seeds))
            couple(walker, course.bridge, motion, course.shared, self._keys, which, start, 0, NO_ENDS, side)
        slopes = (out[0, :WEIGHT] - out[1, :WEIGHT]) * out[0, WEIGHT] / (2 * self._offset * shares)
        sums = np.eye(SCRAMBLINGS)[scrambling].T @ (slopes.transpose(1, 0, 2) @ directions.mT).reshape(block.size, -1)
        largest = np.outer(np.abs(slopes).max(axis=(1, 2)), np.sqrt(np.mean(to_rows(directions[:1]) ** 2, axis=0)))
        return sums.reshape(self._sums.shape), largest, float(np.ptp(out[:, FINE] * out[0, WEIGHT]) / np.median(shares))

    def summary(self, ratio: float, jump: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The slope, extrapolated if each grid has `ratio` times the next one's bias; its gap; and their variances.

        As for a rung, the quieter of the hedged and the bare version counts, and one more extreme pair is allowed
        for. That may be one that straddles a jump of g, which is given as a share of the paths' range.
        """
        means = self._sums / (self.blocks * LANES)
        unseen = jump * self.range / (2 * self._offset) * (self._axis.size**-0.5 if self._across else self._axis)
        variances = means.var(axis=0, ddof=1) / SCRAMBLINGS + (self._largest / self.pairs) ** 2
        noise = variances.sum(axis=1)
        fine, gap = np.array([FINE, GAP]) + BARE_FINE * (noise[BARE_FINE:] < noise[:BARE_FINE] / 2)
        values = means[:, fine] + means[:, gap] / (ratio - 1)
        variance = values.var(axis=0, ddof=1) / SCRAMBLINGS + (self._largest[fine] ** 2 + unseen**2) / self.pairs**2
        return values.mean(axis=0), means[:, gap].mean(axis=0), variance, variances[gap]
