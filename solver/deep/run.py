"""A whole solve by Deep BSDE or DBDP. It uses one thread."""

from collections.abc import Callable

import numpy as np

from ..solution import Solution
from . import backward, shooting
from .assessment import assess, verdict
from .curve import Curve
from .pilot import Diverged, explore
from .plan import Plan
from .sampler import Sampler


@np.errstate(all="ignore")  # overflow is a finding, and the status reports it
def run(plan: Plan, seed: int, report: Callable[[str], None]) -> Solution:
    sampler, curve = Sampler(plan, seed), Curve(plan, report)
    details = {"steps": float(plan.steps), "paths": plan.total_iterations * plan.batch, "width": plan.width}
    try:
        pilot = explore(sampler)
        field = (backward if plan.variant else shooting).train(sampler, pilot, curve)
        report("assessing the fit on fresh paths")
        found = assess(sampler, field)
        status, message = verdict(found, pilot)
        if status == "diverged":
            raise Diverged(message)
    except Diverged as cause:
        lost = np.nan, (np.nan, np.nan), np.full(plan.problem.dim, np.nan)
        return Solution(*lost, "diverged", str(cause), trace=curve.trace, outside_share=np.nan, details=details)
    reach = sum(found.errors.values())
    return Solution(
        y0=found.y0,
        ci=(found.y0 - reach, found.y0 + reach),
        z0=found.z0,
        status=status,
        message=message,
        errors=found.errors,
        trace=curve.trace,
        terminal_loss=found.loss,
        outside_share=found.outside_share,
        details=details | {"fresh_paths": found.paths},
        _field=field,
    )
