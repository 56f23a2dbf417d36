"""The equation along one curve of states, as one in a single variable s, solved by finite differences.

If u depends on x through the feature s alone, then u_t + b u_s + a u_ss + f(t, x, u, u_s load) = 0, where load is
sigma^T grad s, a = |load|^2 / 2 and b is the drift of s. Otherwise this is a Markovian projection of the equation.

Steps are implicit, by the two-step backward formula. Differences are central, with just enough added diffusion to
keep the scheme monotone. Either end may be a wall, which acts unless the paths only ever move away from it.
"""

from typing import NamedTuple

import numpy as np

from ...compiling.calls import Model, driver
from ...machine.parts import entry, part
from ...machine.records import record
from ...paths.dynamics import Dynamics, Local, apply, coefficients
from ...paths.lanes import LANES, copy, gather, to_lanes, zeros
from ..surrogate.features import Features
from ..surrogate.jets import Jet, expand, line_at, new_jet
from ..survey.cloud import call_rows
from ..walk.engine import Engine
from ..walk.linear import RELATIVE_STEP, Structure, pushes

MAX_ITERATIONS = 60
SETTLED = 0.05  # Newton's iteration stops when its change is below this share of the step's own
MAX_RATIO = 2.4  # of a step to the last one, for the two-step formula to be stable
OPEN, VALUE, SLOPE = range(3)  # what is given at an end
CALLS = 5  # of f, about, for each node and step


@record
class Line(NamedTuple):
    """The nodes, the coefficients there at the current time, and scratch space."""

    s: np.ndarray
    spread: float
    blocks: np.ndarray  # their states
    x: np.ndarray
    load: np.ndarray
    drift: np.ndarray
    diffusion: np.ndarray
    system: np.ndarray  # three diagonals and the right side
    z: np.ndarray
    rows: np.ndarray
    ends: np.ndarray  # for the first node and the last, OPEN, VALUE or SLOPE
    fixed: np.ndarray  # whether its value is given at the current time


class Nodes(NamedTuple):
    """A line's grid, and what is given on it."""

    q: np.ndarray
    s: np.ndarray
    g: np.ndarray
    times: np.ndarray
    ends: np.ndarray  # as in `Line`
    data: np.ndarray  # time x end: u, or its slope in s


def solve_line(engine: Engine, feature: Features, nodes: Nodes, spread: float = 1.0) -> np.ndarray | None:
    """Return u and the stakes, each by time and node, or None if a step fails. `spread` multiplies a.

    u is the value of going on: that after each date's events, and before the obstacle.
    The *stakes* solve the linearised equation with the source |a u_ss|: they say how much of a hedge's error is still
    to come, and how far it will be amplified.
    """
    q, s, g, times, ends, data = nodes
    (count, d), dynamics, events = q.shape, engine.dynamics, engine.events
    (x, load), (drift, diffusion) = np.zeros((2, count, d)), np.zeros((2, count))
    scratch = np.zeros((4, count)), np.zeros(d), zeros(2, d)
    line = Line(s, spread, to_lanes(q), x, load, drift, diffusion, *scratch, ends, np.zeros(2, bool))
    shared = dynamics, Local.of(dynamics), engine.structure, feature, new_jet(feature), line
    found = np.zeros((3, times.size, s.size))
    (u, stakes, held), floors = found, np.zeros((0, count))
    if events.obstacle.address:
        floors = np.array([call_rows(events.obstacle, t, dynamics.to_space(q)) for t in times])
    u[-1] = held[-1] = g
    end = times.size
    for n in [*np.searchsorted(times, events.dates)[::-1].tolist(), 0]:
        if not _march(*shared, times[n:end], data[n:end], held[n:end], stakes[n:end], floors[n:end], u[n:end]):
            return None
        if n:
            from scipy.interpolate import CubicSpline

            moved = line_at(dynamics, feature, events.moved(dynamics, engine.walls, times[n], q))
            after = CubicSpline(s, u[n])(np.clip(moved, s[0], s[-1]))
            u[n - 1], stakes[n - 1] = events.before(dynamics, times[n], q, after[:, None])[:, 0], stakes[n]
            held[n - 1], end = np.maximum(u[n - 1], floors[n - 1]) if floors.size else u[n - 1], n
    return found[:2] if np.isfinite(u).all() else None


@entry
def _march(
    dynamics: Dynamics,
    local: Local,
    structure: Structure,
    feature: Features,
    jet: Jet,
    line: Line,
    times: np.ndarray,
    data: np.ndarray,
    u: np.ndarray,
    stakes: np.ndarray,
    floors: np.ndarray,
    free: np.ndarray,
) -> bool:
    """Go back from the last time. `free` gets each row of u as it was before its floor."""
    last, right = times.size - 1, line.system[3]
    for n in range(last - 1, -1, -1):
        if dynamics.general or n == last - 1:
            _project(dynamics, local, feature, jet, times[n], line)
        h, now, old, older = times[n + 1] - times[n], u[n], u[n + 1], u[min(n + 2, last)]
        ratio = h / (times[n + 2] - times[n + 1]) if n + 2 <= last else 0.0
        ratio = ratio if ratio < MAX_RATIO else 0.0
        for j in range(now.size):
            now[j] = old[j] + ratio * (old[j] - older[j])
        for iteration in range(MAX_ITERATIONS):
            _assemble(dynamics.model, structure, times[n], line, now, u[last], data[n])
            for j in range(now.size):
                change = (1 + 2 * ratio) * (now[j] - old[j]) - ratio * ratio * (old[j] - older[j])
                right[j] -= change / ((1 + ratio) * h)
                line.system[1, j] += (1 + 2 * ratio) / ((1 + ratio) * h)
            for end in range(2):
                j = end * (now.size - 1)
                if line.fixed[end]:
                    line.system[0, j], line.system[1, j], line.system[2, j] = 0.0, 1.0, 0.0
                    right[j] = data[n, end] - now[j]
            _eliminate(line.system)
            _substitute(line.system)
            correction = moved = size = 0.0
            for j in range(now.size):
                now[j] += right[j]
                correction, moved, size = correction + abs(right[j]), moved + abs(now[j] - old[j]), size + abs(now[j])
            if correction <= SETTLED * moved + 1e-12 * size < np.inf:
                break
            if iteration == MAX_ITERATIONS - 1 or not size < np.inf:
                return False
        _source(line, now)
        later, latest = stakes[n + 1], stakes[min(n + 2, last)]
        for j in range(now.size):
            right[j] += max((1 + ratio) * later[j] - ratio * ratio / (1 + ratio) * latest[j], later[j] / 10) / h
        _substitute(line.system)
        for j in range(now.size):
            stakes[n, j], free[n, j] = right[j], now[j]
        for j in range(now.size if len(floors) else 0):
            now[j] = max(now[j], floors[n, j])
    return True


@part
def _source(line: Line, u: np.ndarray) -> None:
    s, right = line.s, line.system[3]
    right[0] = right[-1] = 0.0
    for j in range(1, s.size - 1):
        bend = (u[j + 1] - u[j]) / (s[j + 1] - s[j]) - (u[j] - u[j - 1]) / (s[j] - s[j - 1])
        right[j] = line.diffusion[j] * abs(bend) / (s[j + 1] - s[j - 1])


@part
def _project(dynamics: Dynamics, local: Local, feature: Features, jet: Jet, t: float, line: Line) -> None:
    gradient, load = line.rows[0], line.rows[1]
    for k in range(len(line.blocks)):
        coefficients(dynamics, t, 0.0, line.blocks[k], local)
        copy(local.variance, jet.excess)  # the jet's second-order term is then Ito's
        expand(dynamics, local, feature, 0, t, 0.0, line.blocks[k], jet, gradient)
        apply(dynamics, local, True, gradient, load)
        for b in range(min(LANES, line.s.size - k * LANES)):
            j = k * LANES + b
            gather(local.x, b, line.x[j])
            gather(load, b, line.load[j])
            line.drift[j], line.diffusion[j] = jet.second[0, b], 0.0
            for i in range(len(load)):
                line.drift[j] += gradient[i, b] * local.mu[i, b]
                line.diffusion[j] += line.spread * load[i, b] ** 2 / 2


@part
def _assemble(
    model: Model, structure: Structure, t: float, line: Line, u: np.ndarray, g: np.ndarray, data: np.ndarray
) -> None:
    """Put b u_s + a u_ss + f on the right, and minus its Jacobian on the diagonals."""
    s, z, system, last = line.s, line.z, line.system, line.s.size - 1
    uses_z = pushes(structure)
    for j in range(s.size):
        low, high, x, load, a = max(j - 1, 0), min(j + 1, last), line.x[j], line.load[j], line.diffusion[j]
        before, after = s[j] - s[low], s[high] - s[j]
        back, ahead = (u[j] - u[low]) / before if j else 0.0, (u[high] - u[j]) / after if j < last else 0.0
        share = 0.0 if j == 0 else 1.0 if j == last else after / (before + after)  # of the backward difference
        end = int(j > 0)
        wall = line.ends[end] if j in (0, last) and (a > 0 or (line.drift[j] > 0) == (j > 0)) else OPEN
        slope = data[end] if wall == SLOPE else share * back + (1 - share) * ahead
        line.fixed[end] = wall == VALUE
        for i in range(z.size if uses_z else 0):
            z[i] = slope * load[i]
        f, rate, speed = driver(model, t, x, u[j], z), 0.0, line.drift[j]
        if structure.y_step:
            rate = (driver(model, t, x, u[j] + structure.y_step, z) - f) / structure.y_step
        if uses_z and a > 0:
            step = structure.z_step / np.sqrt(2 * a) + RELATIVE_STEP * abs(slope)
            for i in range(z.size):
                z[i] += step * load[i]
            speed += (driver(model, t, x, u[j], z) - f) / step
        value = f + line.drift[j] * slope
        if 0 < j < last:
            a = 2 * max(a, speed * after / 2, -speed * before / 2) / (before + after)
            value += a * (ahead - back)
            below, above = (a - speed * share) / before, (a + speed * (1 - share)) / after
        elif wall == SLOPE:  # as if there were a node beyond the wall, which gives that slope
            a *= 2 / (before + after)
            value += a * (slope - back if j else ahead - slope)
            below, above = (a / before, 0.0) if j else (0.0, a / after)
        elif (speed > 0) == (j == 0):
            below, above = (0.0, speed / after) if j == 0 else (-speed / before, 0.0)
        else:  # paths leave here, so the slope must come from outside: it stays that of g
            value += speed * ((g[high] - g[low]) / (before + after) - slope)
            below = above = 0.0
        system[0, j], system[1, j], system[2, j], system[3, j] = -below, below + above - rate, -above, value


@part
def _eliminate(system: np.ndarray) -> None:
    below, middle, above = system[0], system[1], system[2]
    middle[0] = 1 / middle[0]
    for j in range(1, middle.size):
        below[j] *= middle[j - 1]
        middle[j] = 1 / (middle[j] - below[j] * above[j - 1])


@part
def _substitute(system: np.ndarray) -> None:
    """Replace the right side by the solution."""
    below, middle, above, right = system[0], system[1], system[2], system[3]
    for j in range(1, right.size):
        right[j] -= below[j] * right[j - 1]
    right[-1] *= middle[-1]
    for j in range(right.size - 2, -1, -1):
        right[j] = (right[j] - above[j] * right[j + 1]) * middle[j]
