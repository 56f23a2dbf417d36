"""Chords of f in z, to stand in for its tangents where those would mislead.

If f is neither convex nor concave in z, Newton's iteration may have false solutions. A driver that is steep at z = 0
and then levels off carries all paths to where g is flat. A constant fits there, z is 0 again, and the probe sees
nothing. The true u depends on wherever any slope between two values of z would lead. Since R may be linearised with
any slope, the paths for the fit are shared among chords of several widths, and v must hold on all of them.
"""

import numpy as np

from ...compiling.calls import Model
from ...machine.parts import entry
from ...paths.lanes import LANES, copy, to_lanes
from ..walk.engine import Engine
from ..walk.linear import Structure, Tangent, linearise
from .cloud import Cloud

BLOCKS, DECADES = 8, 3.0  # of points, whose z is 0 or up to so many decades below the widest chord
# In standard deviations, by which a slope carries paths away from those of the widest chord. Within the first they
# overlap. Beyond the second no steps would follow them, as at a jump or a cusp of f, and the chord is too short.
APART, STEEPEST = 1.5, 16.0
SHARES = np.array([0.0, 0.1, 0.3, 1.0])  # of the widest chord, for the blocks of a sample in turn
HALVINGS = 10  # of it, to the shortest. No tangent is taken, since at a kink it would depend on the axes.
LEVELLING = 0.75  # the last chord is doubled while it carries the paths away, and that leaves less of its slope


def find_chords(engine: Engine, structure: Structure, cloud: Cloud, widest: float) -> np.ndarray:
    """The half-widths for a sample's blocks, or none if tangents will do. The first is for all other paths."""
    count, rng = BLOCKS * LANES, engine.rng()
    sizes = widest * 10 ** rng.uniform(-DECADES, 0, (count, 1)) * (np.arange(count) % 4 > 0)[:, None]
    z = to_lanes(cloud.z[:count] * sizes / cloud.z_size * engine.dim**0.5)
    t, x = cloud.t[:BLOCKS].copy(), to_lanes(cloud.x[::2][:count])
    y = cloud.y[::2][:count].reshape(BLOCKS, LANES).copy()

    def slopes(chord: float) -> np.ndarray:
        out = np.empty(z.shape)
        _slopes(engine.dynamics.model, structure._replace(chord=chord), t, x, y, z, Tangent.of(engine.dim), out)
        return out

    def speed(theta: np.ndarray) -> float:
        return float(np.linalg.norm(theta, axis=1).mean()) * engine.span**0.5

    def swerve(chord: float) -> float:
        """Where the widest chord is the steeper, as if f grows faster than a square, it is no better guide."""
        own = slopes(chord)
        steeper = np.linalg.norm(own, axis=1) > np.linalg.norm(wide, axis=1)
        return float(np.linalg.norm(own - wide, axis=1)[steeper].max(initial=0.0)) * engine.span**0.5

    wide = slopes(widest)
    if swerve(0.0) < APART:
        return np.empty(0)
    chords = widest * SHARES
    while speed(wide) > APART and speed(wider := slopes(2 * chords[-1])) < LEVELLING * speed(wide):
        wide, chords[-1] = wider, 2 * chords[-1]
    least = next((c for c in widest * 2.0 ** np.arange(-HALVINGS, 0) if swerve(c) <= STEEPEST), widest)
    return np.maximum(chords, least)


@entry
def _slopes(
    model: Model,
    structure: Structure,
    t: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    tangent: Tangent,
    out: np.ndarray,
) -> None:
    for k in range(len(t)):
        linearise(model, structure, t[k], x[k], y[k], z[k], tangent)
        copy(tangent.theta, out[k])
