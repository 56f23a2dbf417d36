"""The two walks that judge an exercise rule: out to where it may be wrong, and on from there."""

import numpy as np

from ...machine.parts import entry
from ...paths.bridge import Bridge, Motion, advance, begin
from ...paths.lanes import LANES, copy
from ...paths.noise import draw
from .choices import REACH, STAKE
from .steps import AFTERWARDS, GUIDED, SPARING, TOTAL, VALUE, Walker, is_over, step

LUCK, MASS, DATE, WEIGHT = range(4)  # what `visit` takes and finds for each path


@entry
def visit(
    w: Walker, bridge: Bridge, motion: Motion, keys: np.ndarray, starts: np.ndarray, x: np.ndarray, found: np.ndarray
) -> None:
    """Walk blocks that nothing stops. Each path keeps one date, in proportion to its stake, and x before its events.

    LUCK is a uniform number, which serves every choice. MASS is the sum of the stakes, and WEIGHT the discount over
    the stake of the date that was kept.
    """
    first, rows = w.agenda.first, w.choice.rows
    for k in range(len(found)):
        begin(bridge, motion, keys, k)
        copy(starts[k % len(starts)], w.q[0])
        for n in range(w.fit.times.size - 1):
            advance(bridge, motion, n, w.dw[0])
            step(w, 0, max(n - 1, 0), n, n + 1, GUIDED | SPARING)
            acts = first[n + 1] > first[n]
            for b in range(LANES if acts or w.agenda.obstacle.address else 0):
                stake = rows[STAKE, b] * motion.weight[b]
                if stake > 0:
                    found[k, MASS, b] += stake
                    share, luck = stake / found[k, MASS, b], found[k, LUCK, b]
                    found[k, LUCK, b] = luck / share if luck < share else (luck - share) / (1 - share)
                    if luck < share:
                        found[k, DATE, b], found[k, WEIGHT, b] = n, rows[REACH, b] / rows[STAKE, b]
                        for i in range(x.shape[1]):
                            x[k, i, b] = w.chains[0, 0, i, b] if acts else w.work.local.x[i, b]


@entry
def go_on(w: Walker, stream: np.ndarray, dates: np.ndarray, states: np.ndarray, blocks: int, out: np.ndarray) -> int:
    """Send so many blocks from each state, after the events of its date. Return the number of steps that they took.

    out[state] gets v there, and the means of R over each half of the lanes.
    """
    times, books, steps = w.fit.times, w.books[0], 0
    for k in range(len(dates)):
        for _ in range(blocks):
            for i in range(states.shape[1]):
                for b in range(LANES):
                    w.q[0, i, b] = states[k, i]
            for n in range(dates[k], times.size - 1):
                draw(stream, times[n + 1] - times[n], w.dw[0])
                step(w, 0, max(n - 1, dates[k]), n, n + 1, GUIDED | AFTERWARDS)
                steps += 1
                if is_over(w, 0):
                    break
            out[k, 0] = books[VALUE, 0]
            for b in range(LANES):
                out[k, 1 + b % 2] += 2 * books[TOTAL, b] / (LANES * blocks)
    return steps
