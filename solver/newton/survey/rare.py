"""Find the directions of rare payoffs that no single ridge or coordinate leads to, such as a corner.

Points are scattered far out. Those where g is unusual start Markov chains under a normal law that is weighted by how
unusual g is, and whose spread shrinks to the true one. Each chain ends where its own event is most likely.
"""

import numpy as np

from ...compiling.calls import Function, call
from ...machine.parts import entry
from ...paths.dynamics import respond
from ...paths.lanes import exp
from ..walk.engine import Engine
from ..walk.sample import Sample
from .cloud import FAR, call_rows

POINTS, CHAINS, MOVES = 2048, 48, 300
MAX_DIM = 300
STRIDE = 0.3  # of a move, as a share of the spread
SHRINKING = np.linspace(1, -1, MOVES)[:, None]  # the power of the spread: half of the moves shrink it
RARE = 2.5  # standard deviations: the paths themselves reach anything nearer
ALIKE = 0.9  # the cosine between two chains that found the same event


def event_directions(engine: Engine, pilot: Sample) -> np.ndarray:
    """Unit vectors in the space of W. The state is taken as linear in W, which is exact for constant coefficients."""
    d, horizon, rng = engine.dim, engine.problem.horizon, engine.rng()
    if not 1 < d <= MAX_DIM:
        return np.empty((0, d))
    centre, usual = pilot.points(-1).mean(axis=0), float(np.median(pilot.ends))
    sigma = respond(engine.dynamics, horizon / 2, centre, np.eye(d))[1] * horizon**0.5

    def unusual(points: np.ndarray) -> np.ndarray:
        g = call_rows(engine.dynamics.model.terminal, 0.0, engine.dynamics.to_space(centre + points @ sigma.T))
        return np.nan_to_num(np.abs(g - usual), posinf=0.0)

    spreads = rng.uniform(2, FAR, (POINTS, 1))
    points = spreads * rng.standard_normal((POINTS, d))
    chosen = np.flatnonzero(unusual(points) > 3 * np.std(pilot.ends))[:CHAINS]
    if not chosen.size:
        return np.empty((0, d))
    engine.work += MOVES * chosen.size * (engine.call_cost + 1e-8 * d)
    mean, logs = np.zeros((chosen.size, d)), engine.dynamics.geometric
    moves = rng.standard_normal((chosen.size, MOVES, d), np.float32)
    moves *= STRIDE * spreads[chosen, None] ** np.maximum(SHRINKING, 0.0)
    moves[:, 0] = points[chosen]
    shifts, rows = moves @ sigma.T.astype(np.float32), np.zeros((chosen.size, 3, d))
    for chain in zip(moves, shifts, rng.random((chosen.size, MOVES)), rows, mean, strict=True):
        _wander(engine.dynamics.model.terminal, usual, centre, logs, *chain)
    mean = mean[np.linalg.norm(mean, axis=1) > RARE]
    alike = (units := mean / np.linalg.norm(mean, axis=1, keepdims=True)) @ units.T > ALIKE
    sums = (alike @ mean)[~np.tril(alike, -1).any(axis=1)]
    return sums / np.linalg.norm(sums, axis=1, keepdims=True)


@entry
def _wander(
    g: Function,
    usual: float,
    centre: np.ndarray,
    logs: np.ndarray,
    moves: np.ndarray,
    shifts: np.ndarray,
    luck: np.ndarray,
    rows: np.ndarray,
    mean: np.ndarray,
) -> None:
    """Run one chain, and average its second half. Moves are in W and shifts in the state; the first is the start."""
    x, kept, value = rows[2], (1 - STRIDE**2) ** 0.5, 0.0
    for k in range(MOVES):
        for i in range(x.size):
            q = centre[i] + kept * rows[1, i] + shifts[k, i]
            x[i] = exp(q) if logs[i] else q
        found = abs(call(g, 0.0, x, 0.0, x, x) - usual)
        if luck[k] * value < found < np.inf:
            value = found
            for i in range(x.size):
                rows[0, i], rows[1, i] = kept * rows[0, i] + moves[k, i], kept * rows[1, i] + shifts[k, i]
        for i in range(x.size if 2 * k >= MOVES else 0):
            mean[i] += rows[0, i] * 2 / MOVES
