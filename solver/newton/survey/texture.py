"""Detail that is finer than the steps or the paths: in the forward coefficients, and in the payoffs.

A step reads a coefficient once. If that varies over less than the step's move, every such grid sees its plain average,
so they all agree, though the true process lingers where it is slow. Second differences show this: those of a smooth
function shrink with the move, and those of finer detail do not.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...machine.parts import entry
from ...paths.dynamics import Dynamics, Local, apply, coefficients
from ...paths.lanes import LANES, copy, to_lanes, to_rows, zeros
from ..surrogate.features import FUNCTION, TERMINAL, Feature, Features
from ..surrogate.jets import evaluate_features
from ..walk.engine import Engine
from ..walk.sample import Sample

BLOCKS, SCALES = 32, 12  # of points; and lengths of a step, each a quarter of the last
# A quarter of the step leaves 1/16 of the mean square if smooth, 1/8 at kinks, 1/2 at jumps, and all above fine detail.
AT_JUMPS, BESIDE_JUMPS = 0.35, 0.75
VARIANCE, DRIFT, DIPS = range(3)  # kinds of detail. A dip of the variance holds a path in proportion to its depth.
SUPPORTS, DEEPEST = np.array([[24], [24], [4]]), 1e3  # for each kind, fewer points give no such ratio
RESOLVING = 32  # steps so many times shorter than the last that missed the detail show their own bias
FAINT = 0.01  # of the relative tolerance
LOOPS, LOOP_POINTS, LOOP_DIM = 16, 4096, 32  # beyond that dimension there are fewer loops
STRIDE = 32  # points of a loop, between two that stand for its smooth course
ANGLES = np.linspace(0, 2 * np.pi, LOOP_POINTS, endpoint=False).reshape(-1, LANES)
WAVES = np.stack([np.ones(ANGLES.shape), np.cos(ANGLES), np.sin(ANGLES)], axis=1)


class Grain(NamedTuple):
    """Steps longer than `lengths` may have the variance wrong by `shares` of itself."""

    lengths: np.ndarray = np.zeros(0)
    shares: np.ndarray = np.zeros(0)
    broken: bool = False  # the volatility jumps in x, and the steps are then of weak order 1/2

    def missed(self, step: float) -> float:
        return float(self.shares[self.lengths < step].max(initial=0.0))


class Spike(NamedTuple):
    """The highest narrow peak of a payoff, and a path's chance of meeting one like it."""

    height: float = 0.0
    chance: float = 1.0


@np.errstate(all="ignore")
def find_grain(engine: Engine, sample: Sample) -> Grain:
    steps, sizes, known = _scan(engine, sample)
    ratios = np.where(known[:-1], sizes[1:] / sizes[:-1], 0.0)
    ratios[:, DRIFT] *= 4  # its size has the step as a factor
    jumps = np.any(_last(known[:-1]) & (ratios > AT_JUMPS), axis=0)
    unresolved = _last(ratios > np.where(jumps, BESIDE_JUMPS, AT_JUMPS))
    unresolved[:1, VARIANCE] |= jumps[VARIANCE]  # the bias of a jump is slow to take on its order
    shares = np.where(unresolved, sizes[:-1], 0.0).max(axis=(1, 2), initial=0.0)
    return Grain(steps[:-1] / RESOLVING, np.minimum(shares, 1.0), bool(jumps[VARIANCE].any()))


def _last(flags: np.ndarray) -> np.ndarray:
    """Where each run of them ends, along the first axis."""
    return flags & ~np.concatenate([flags[1:], np.zeros_like(flags[:1])])


def _scan(engine: Engine, sample: Sample) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the steps, and by step x kind x coordinate, how much detail would slow it and whether that is known."""
    dynamics, horizon, rng = engine.dynamics, engine.problem.horizon, engine.rng()
    blocks, dates = rng.integers(len(sample.states), size=BLOCKS), np.arange(BLOCKS) % (sample.times.size - 1) + 1
    q, times = np.ascontiguousarray(sample.states[blocks, dates]), sample.times[dates]
    noise, spread = rng.standard_normal(q.shape), sample.columns(-1).var(axis=0)[:, None] / horizon
    local, out, rows = Local.of(dynamics), np.empty((2, 3, *q.shape)), zeros(2, engine.dim)
    steps, sizes, known = horizon / 4.0 ** np.arange(1, SCALES + 1), [], []
    for h in steps:
        _read(dynamics, local, times, q, noise * h**0.5, rows, out)
        engine.work += 3 * BLOCKS * LANES * engine.call_cost * (2 + 2 * engine.dim * dynamics.model.full_vol)
        (here, above, below), bends = out[0], out[:, 1] + out[:, 2] - 2 * out[:, 0]
        mean = here.mean(axis=(0, 2))[:, None]
        dips = np.clip(np.minimum(above, below) / here - 1, 0.0, DEEPEST) * (here > 0)
        shares = np.array([(bends[0] / mean) ** 2 / 3, bends[1] ** 2 * h / np.maximum(mean, spread) / 3, dips])
        shares[~(np.isfinite(shares) & (mean > 0))] = 0.0
        sizes.append(shares.mean(axis=(1, 3)))
        support = (BLOCKS * LANES * sizes[-1]) ** 2 / np.einsum("kbil,kbil->ki", shares, shares)
        known.append((support > SUPPORTS) & (sizes[-1] > FAINT * min(engine.aim.rtol or 1e-5, 1e-3)))
        if not known[-1].any():
            break
    return steps[: len(sizes)], np.array(sizes), np.array(known)


@entry
def _read(
    dynamics: Dynamics, local: Local, t: np.ndarray, q: np.ndarray, dw: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with the variance and the drift: at q, and a move to either side. Past a floor, one is NaN.

    The move is that of another lane, since it is paths from elsewhere that leap over a slow layer.
    """
    move, moved = rows[0], rows[1]
    for k in range(len(q)):
        copy(q[k], moved)
        for place in range(3):
            for i in range(len(move) if place else 0):
                for b in range(LANES):
                    moved[i, b] = q[k, i, b] + (3 - 2 * place) * move[i, b ^ 1]
            for i in dynamics.floors:
                for b in range(LANES):
                    moved[i, b] = abs(moved[i, b])
            coefficients(dynamics, t[k], 0.0, moved, local)
            if not place:
                apply(dynamics, local, False, dw[k], move)
            copy(local.variance, out[0, place, k])
            copy(local.mu, out[1, place, k])
        for i in dynamics.floors:
            for b in range(LANES):
                for j in range(len(move) if abs(move[i, b ^ 1]) > q[k, i, b] else 0):
                    out[0, 1, k, j, b] = out[1, 1, k, j, b] = np.nan


def find_spike(engine: Engine, sample: Sample) -> Spike:
    """Of g, or of the values on events' dates."""
    dynamics, events, horizon = engine.dynamics, engine.events, engine.problem.horizon
    loops = max(min(LOOPS, LOOPS * LOOP_DIM // engine.dim), 2)
    terminal = Features.of([Feature(FUNCTION, TERMINAL)], engine.dim, engine.functions)
    read = [[evaluate_features(dynamics, terminal, horizon, q) for q in _loops(engine, sample.columns(-1), loops)]]
    if events.has_values and events.times.size:
        read.append([])
        for t in events.dates[np.linspace(0, events.times.size - 1, loops).astype(int)].tolist():
            n = sample.date_before(t)
            y = np.full((LOOP_POINTS, 1), np.median(sample.target[n]))
            read[1] += [events.before(dynamics, t, to_rows(q), y) for q in _loops(engine, sample.columns(n), 1)]
    return max(_highest(np.reshape(values, (loops, -1, STRIDE))) for values in read)


def _loops(engine: Engine, points: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Dense ellipses through pairs of the points, in blocks. They are spread as the points are."""
    centre, floors = points.mean(axis=0), engine.dynamics.floors
    for pair in points[engine.rng().permutation(len(points))[: 2 * count]].reshape(count, 2, -1):
        q = np.vstack([centre, pair - centre]).T @ WAVES
        q[:, floors] = np.abs(q[:, floors])
        if engine.walls.shape:
            q = to_lanes(np.where(engine.walls.depths(rows := to_rows(q))[:, None] > 0, rows, np.nan))
        engine.work += LOOP_POINTS * (engine.call_cost + 1e-9 * engine.dim)
        yield q


def _highest(values: np.ndarray) -> Spike:
    """From values by loop x stride x point: what stands out from both ends of its stride."""
    sides = values[:, :, :1], np.roll(values[:, :, :1], -1, axis=1)
    excess = np.abs(values - np.clip(values, np.minimum(*sides), np.maximum(*sides)))
    excess[~np.isfinite(excess)] = 0.0
    return Spike(float(excess.max()), float(np.mean(excess >= excess.max() / 4)))
