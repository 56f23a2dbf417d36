"""Markov chains that lead from where a function is unusual to where that is most likely.

Each runs under a normal law that is weighted by how unusual the function is, and whose spread shrinks to the true one.
"""

from typing import NamedTuple

import numpy as np

from ...compiling.calls import Function, call
from ...machine.parts import entry, part
from ...paths.lanes import exp
from ..walk.engine import Engine

MOVES = 300
STRIDE = 0.3  # of a move, as a share of the spread
SHRINKING = np.linspace(1, -1, MOVES)[:, None]  # the power of the spread: half of the moves shrink it
NOISE = 0.4  # the variance of each coordinate of a chain's mean, whose moves are worth 2.5 independent points


class Reader(NamedTuple):
    """A user's function, as one of the time and the state, with one y and z = 0."""

    function: Function
    y: float
    vector: bool  # it gives a number for each coordinate. That of a logarithm is read relative to x.
    logs: np.ndarray
    floors: np.ndarray

    @classmethod
    def of(cls, engine: Engine, function: Function, y: float = 0.0, vector: bool = False) -> "Reader":
        return cls(function, y, vector, engine.dynamics.geometric, engine.dynamics.floors)

    def at(self, t: np.ndarray, q: np.ndarray) -> np.ndarray:
        """A row for each state."""
        out = np.zeros((len(q), q.shape[1] if self.vector else 1))
        _read_rows(self, t, np.ascontiguousarray(q), np.zeros((2, q.shape[1])), out)
        return out


class Starts(NamedTuple):
    """A row for each chain. At its time, the state is centre + sqrt(t) sigma w, for a standard normal w."""

    t: np.ndarray
    centre: np.ndarray
    usual: np.ndarray  # what the function gives there
    spread: np.ndarray
    w: np.ndarray

    def states(self, sigma: np.ndarray) -> np.ndarray:
        return self.centre + np.sqrt(self.t)[:, None] * self.w @ sigma.T


def wander(
    reader: Reader, starts: Starts, sigma: np.ndarray, scale: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each chain's mean w over its second half, its last state, and how unusual that is, in units of `scale`."""
    count, d = starts.w.shape
    moves = rng.standard_normal((count, MOVES, d), np.float32)
    moves *= STRIDE * starts.spread[:, None, None] ** np.maximum(SHRINKING, 0.0)
    moves[:, 0] = starts.w
    shifts = moves @ sigma.T.astype(np.float32)
    shifts *= np.sqrt(starts.t)[:, None, None]
    rows, luck = np.zeros((count, 7, d)), rng.random((count, MOVES))
    chains = zip(starts.t, starts.centre, starts.usual, moves, shifts, luck, rows, strict=True)
    values = np.array([_wander(reader, scale, *chain) for chain in chains])
    states = starts.centre + rows[:, 2]
    states[:, reader.floors] = np.abs(states[:, reader.floors])
    return rows[:, 0], states, values


@part
def _read(reader: Reader, t: float, q: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> None:
    x = scratch[0]
    for i in range(x.size):
        x[i] = exp(q[i]) if reader.logs[i] else q[i]
    for i in reader.floors:
        x[i] = abs(x[i])
    value = call(reader.function, t, x, reader.y, scratch[1], out)
    for i in range(out.size):
        out[i] = value if not reader.vector else out[i] / x[i] if reader.logs[i] else out[i]


@entry
def _read_rows(reader: Reader, t: np.ndarray, q: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(q)):
        _read(reader, t[k], q[k], scratch, out[k])


@entry
def _wander(
    reader: Reader,
    scale: np.ndarray,
    t: float,
    centre: np.ndarray,
    usual: np.ndarray,
    moves: np.ndarray,
    shifts: np.ndarray,
    luck: np.ndarray,
    rows: np.ndarray,
) -> float:
    """Run one chain. Moves are in W and shifts in the state; the first is the start."""
    mean, w, shift, q, out = rows[0], rows[1], rows[2], rows[3], rows[4, : usual.size]
    kept, value = (1 - STRIDE**2) ** 0.5, 0.0
    for k in range(MOVES):
        for i in range(q.size):
            q[i] = centre[i] + kept * shift[i] + shifts[k, i]
        _read(reader, t, q, rows[5:], out)
        found = 0.0
        for i in range(out.size):
            found += abs(out[i] - usual[i]) / scale[i]
        if luck[k] * value < found < np.inf:
            value = found
            for i in range(q.size):
                w[i], shift[i] = kept * w[i] + moves[k, i], kept * shift[i] + shifts[k, i]
        for i in range(q.size if 2 * k >= MOVES else 0):
            mean[i] += w[i] * 2 / MOVES
    return value
