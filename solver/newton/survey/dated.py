"""What the events and the obstacle are like."""

import numpy as np

from ..surrogate.features import Feature, Features
from ..surrogate.jets import line_at
from ..walk.engine import Engine
from ..walk.sample import Sample
from .cloud import spread_out

POINTS, DATES = 128, 6
STRAIGHT, SAME = 1e-9, 1e-6


def glimpses(engine: Engine, sample: Sample, count: int = POINTS) -> list[tuple[float, np.ndarray, np.ndarray]]:
    """Some dates on which something happens, with states and values from the paths near each, and beyond them."""
    events = engine.events
    dates = events.dates[np.linspace(0, events.times.size - 1, min(DATES, events.times.size)).astype(int)]
    if events.obstacle.address:
        dates = np.append(dates, engine.timeline.grid(2).times[1:-1][[0, -1]])
    found = []
    for t in dates.tolist():
        n = sample.date_before(t)
        q = sample.points(n, count)
        found.append((t, spread_out(engine, q, q.mean(axis=0), engine.rng()), sample.target[n, :count]))
    return found


def decides(engine: Engine, sample: Sample) -> bool:
    """Whether some value is seen to bend in y. The estimate does not rely on this, but looks for itself."""
    size = engine.events.size
    for t, q, y in glimpses(engine, sample) if engine.events.has_values else []:
        rows = y[:, None] + size * 10 ** engine.rng().uniform(-1, 1, (y.size, 1)) * np.array([-1.0, 0.0, 1.0])
        values = engine.events.before(engine.dynamics, t, q, rows)
        if np.any(np.abs(np.diff(values, 2)) > STRAIGHT * (size + np.abs(values).sum(axis=1, keepdims=True))):
            return True
    return bool(engine.events.obstacle.address)


def moved_below_zero(engine: Engine, sample: Sample) -> np.ndarray:
    """The coordinates that some move takes from above 0 to 0 or below. The state must be x itself."""
    found = np.zeros(engine.dim, bool)
    for t, q, _ in glimpses(engine, sample):
        found |= np.any((q[::2] > 0) & (engine.events.moved(engine.dynamics, None, t, q[::2]) <= 0), axis=0)
    return found


def follows_moves(engine: Engine, sample: Sample, lines: list[Feature]) -> bool:
    """Whether a line's value after each move depends on its value before, and on nothing else."""
    if len(lines) != 1 or engine.dim == 1 or not engine.events.has_moves:
        return True
    packed = Features.of(lines, engine.dim, {})

    def s(q: np.ndarray) -> np.ndarray:
        return line_at(engine.dynamics, packed, q)

    for t, q, _ in glimpses(engine, sample):
        q, spread = q[::2], q[::2].std(axis=0)
        # Step aside at random, and come back to the same s along the steepest direction.
        aside, slopes = q + spread * engine.rng().standard_normal(q.shape), s(q[:1] + np.diag(spread)) - s(q[:1])
        way = spread * slopes / (slopes @ slopes + 1e-300)
        for _ in range(8):
            aside += way * ((s(q) - s(aside)) * SAME / (s(aside + SAME * way) - s(aside) + 1e-300))[:, None]
        here, there = (s(engine.events.moved(engine.dynamics, None, t, points)) for points in (q, aside))
        if np.mean(np.abs(here - there) <= 100 * SAME * s(q).std()) < 0.9:
            return False
    return True
