"""Find the directions of rare payoffs that no single ridge or coordinate leads to, such as a corner.

Points are scattered far out. Those where g is unusual start Markov chains under a normal law that is weighted by how
unusual g is, and whose spread shrinks to the true one. Each chain ends where its own event is most likely.
"""

import numpy as np

from ...paths.dynamics import respond
from ..walk.engine import Engine
from ..walk.sample import Sample
from .cloud import FAR, call_rows

POINTS, CHAINS, MOVES = 2048, 48, 300
MAX_DIM = 300
STRIDE = 0.3  # of a move, as a share of the spread
RARE = 2.5  # standard deviations: the paths themselves reach anything nearer
ALIKE = 0.9  # the cosine between two chains that found the same event


def event_directions(engine: Engine, pilot: Sample) -> np.ndarray:
    """Unit vectors in the space of W. The state is taken as linear in W, which is exact for constant coefficients."""
    d, horizon, rng = engine.dim, engine.problem.horizon, engine.rng()
    if not 1 < d <= MAX_DIM:
        return np.empty((0, d))
    centre, usual = pilot.points(-1).mean(axis=0), np.median(pilot.ends)
    sigma = respond(engine.dynamics, horizon / 2, centre, np.eye(d))[1] * horizon**0.5

    def unusual(points: np.ndarray) -> np.ndarray:
        g = call_rows(engine.dynamics.model.terminal, 0.0, engine.dynamics.to_space(centre + points @ sigma.T))
        return np.nan_to_num(np.abs(g - usual), posinf=0.0)

    spreads = rng.uniform(2, FAR, (POINTS, 1))
    points = spreads * rng.standard_normal((POINTS, d))
    chosen = np.flatnonzero(unusual(points) > 3 * np.std(pilot.ends))[:CHAINS]
    points, spreads, mean = points[chosen], spreads[chosen], np.zeros((chosen.size, d))
    values = unusual(points)
    engine.work += MOVES * (2e-5 + chosen.size * (engine.call_cost + 1e-8 * d))
    for k in range(MOVES if chosen.size else 0):  # half of the moves shrink the spread, and the rest are averaged
        spread = spreads ** max(1 - 2 * k / MOVES, 0.0)
        tried = (1 - STRIDE**2) ** 0.5 * points + STRIDE * spread * rng.standard_normal(points.shape)
        found = unusual(tried)
        moved = found > rng.random(chosen.size) * values
        points[moved], values[moved] = tried[moved], found[moved]
        mean += points * (2 * k >= MOVES) * 2 / MOVES
    mean = mean[np.linalg.norm(mean, axis=1) > RARE]
    alike = (units := mean / np.linalg.norm(mean, axis=1, keepdims=True)) @ units.T > ALIKE
    sums = (alike @ mean)[~np.tril(alike, -1).any(axis=1)]
    return sums / np.linalg.norm(sums, axis=1, keepdims=True)
