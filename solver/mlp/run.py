"""A whole solve by multilevel Picard.

Inside the recursion the sample sizes are the method's own. The outermost terms are only averaged, so they are sized
as in multilevel Monte Carlo (Giles): in proportion to sqrt(variance / cost).
"""

import math
import time
from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from ..paths.team import Team
from ..solution import Solution, Status
from .plan import MAX_LEVEL, Plan
from .terms import STRATA, Terms

BIAS_SHARE = 0.5  # of the tolerance, that the levels left out may take
GROWTH = 4.0  # a term grows by at most this factor before its variance is looked at again
MARGIN = 1.1  # on the samples that the variances ask for, so that the last round is seldom a near miss
OUTWEIGHED = 10.0  # no samples are bought once the levels left out are this many times their error
SPENT = 0.01  # a budget with this share left buys nothing worth having
TRUSTED_PACE = 0.05  # of max_seconds: until then, compilation may be most of the time that has passed
# Picard's corrections fall like (L T)^k / k!. Once they halve, all the later ones add up to less than the last.
DECAY = 0.5
EXPLODED = 1e6  # a correction has diverged at this many times the size of the first two terms


class Reading:
    """What the samples say so far."""

    def __init__(self, terms: Terms) -> None:
        plan, rows, means = terms.plan, np.array(terms.rows), np.array(terms.means)
        noise = terms.variances / rows[:, None] * stdtrit(rows - 1, 0.975)[:, None] ** 2
        self.means, self.spreads = means[:, -1], np.sqrt(STRATA * terms.variances[:, -1])
        self.y0, self.z0 = float(self.means.sum()), means[:, :-1].sum(axis=0)
        self.margins = np.sqrt(noise[:, -1])  # by term
        self.sampling = float(np.hypot.reduce(self.margins))
        # The last correction may vanish by chance, so the one before it counts too. Terms 0 and 1 are no corrections.
        last, doubt = np.abs(self.means[2:][-2:]), self.margins[2:][-2:]
        weights = DECAY ** np.arange(last.size)[::-1]
        growing = last[-1] - doubt[-1] > last[0] + doubt[0]
        self.truncation = math.inf if growing else float(np.max(weights * last))
        self.sure_truncation = math.inf if growing else float(np.max(weights * (last - doubt)))
        # The mean over a box may be 0 where u is not.
        size = math.hypot(self.y0, self.spreads[0] * plan.problem.forward.uniform)
        self.tolerance = max(plan.atol, plan.rtol * size)
        sizes = np.hypot(self.means, self.spreads)
        self.diverged = not np.isfinite(sizes).all() or sizes.max() > EXPLODED * sizes[:2].sum()

    @property
    def half_width(self) -> float:
        return self.sampling + self.truncation


@np.errstate(all="ignore")  # overflow is a finding, and the status reports it
def run(plan: Plan, seed: int, team: Team, report: Callable[[str], None]) -> Solution:
    terms = Terms(plan, seed, team)
    history: list[tuple[float, float, np.ndarray]] = []
    terms.open()
    began = time.monotonic()  # after the first compilation
    while terms.level < plan.opening_level:
        terms.open()
    while True:
        now = Reading(terms)
        if now.diverged:
            return _solution(terms, now, history, "diverged", _why_diverged(now))
        history.append((_paths(terms), now.y0, now.z0))
        report(f"level {terms.level}: y0 = {now.y0:.6g} +- {now.half_width:.2g}")
        if now.half_width <= now.tolerance:
            return _solution(terms, now, history, "ok", "")
        gone = (time.monotonic() - began) / (plan.max_seconds or math.inf)
        in_time = terms.work * (1 / gone - 1) if gone > TRUSTED_PACE else math.inf
        left = min(plan.max_work - terms.work, in_time)
        if not _improve(terms, now, left):
            limit = "max_seconds" if left == in_time else "max_work"
            limit = "the level" if plan.level and now.sure_truncation > BIAS_SHARE * now.tolerance else limit
            message = (
                f"At level {terms.level}, the half-width is {now.half_width:.2g} and the tolerance "
                f"{now.tolerance:.2g}. Raise {limit}, loosen rtol or atol, or use Newton."
            )
            return _solution(terms, now, history, "not_converged", message)


def _improve(terms: Terms, now: Reading, left: float) -> bool:
    """Add a level or samples, within the work that is left. Return False if nothing would help."""
    plan, allowed = terms.plan, BIAS_SHARE * now.tolerance
    precise = now.sampling <= now.tolerance - allowed
    may_rise = plan.level is None and terms.level < MAX_LEVEL and plan.entry_work(terms.level + 1) <= left
    # A correction that is lost in its own noise calls for samples first.
    if may_rise and (precise or now.sure_truncation > allowed):
        terms.open()
        return True
    if now.sure_truncation > max(now.tolerance, OUTWEIGHED * now.sampling) or left < SPENT * plan.max_work:
        return False
    aim = now.sampling / 2 if precise else now.tolerance - min(now.truncation, allowed)
    rows, costs = np.array(terms.rows), terms.costs
    deviations = now.margins * np.sqrt(rows)
    wanted = np.nan_to_num(MARGIN * deviations / np.sqrt(costs) * (deviations @ np.sqrt(costs)) / aim**2)
    more = np.ceil(np.clip(wanted - rows, 0, (GROWTH - 1) * rows))
    more = np.nan_to_num(np.floor(more * min(1.0, left / (more @ costs))))
    terms.extend({term: int(count) for term, count in enumerate(more) if count > 0})
    return bool(more.any())


def _why_diverged(now: Reading) -> str:
    if not np.isfinite(now.means[0]):
        return "g is not finite at the end of some paths. Check the terminal function, the drift and the vol."
    if not np.isfinite(now.means[1]):
        return "The driver is not finite at y = 0 and z = 0, where Picard's iteration starts. Use Newton."
    return (
        "The corrections grow without bound, or are not finite: the driver is too steep for this method, or is "
        "undefined at the rough values of y and z that the low levels give. Raise the width, or use Newton."
    )


def _paths(terms: Terms) -> float:
    return sum(STRATA * rows * terms.plan.points(term) for term, rows in enumerate(terms.rows))


def _solution(
    terms: Terms, now: Reading, history: list[tuple[float, float, np.ndarray]], status: Status, message: str
) -> Solution:
    lost = np.nan if status == "diverged" else 0.0
    y0, dim = now.y0 + lost, terms.plan.problem.dim
    steps, values, slopes = (np.array([row[k] for row in history], float) for k in range(3))
    iterates = np.cumsum(now.means)[1:]
    return Solution(
        y0=y0,
        ci=(y0 - now.half_width, y0 + now.half_width),
        z0=now.z0 + lost,
        status=status,
        message=message,
        errors={} if status == "diverged" else {"sampling": now.sampling, "truncation": now.truncation},
        iterates=iterates[np.isfinite(iterates)],
        trace={"step": steps, "y0": values, "z0": slopes.reshape(-1, dim)},
        details={"level": terms.level, "paths": _paths(terms), "work": terms.work},
    )
