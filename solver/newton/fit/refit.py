"""One Newton step: from a sample to the next surrogate."""

from typing import NamedTuple

import numpy as np

from ..surrogate.features import FUNCTION, QUADRATIC, TERMINAL, Feature
from ..surrogate.function import Surrogate
from ..walk.engine import Engine
from ..walk.sample import Sample
from .data import Data
from .forms import learn_forms
from .regression import regress
from .selection import select

MAX_FORM_DIM = 300
FORM_SPLINES = 3  # more than the terms have
SPLINE_SHARE = 0.7  # of the dates: more splines would swing between the last date and the horizon
WORTH = 0.8  # of the loss without them: what features that are dear to evaluate must reach


class Size(NamedTuple):
    paths: int
    terms: int
    splines: int
    dates: int
    steps: int

    @property
    def coarse(self) -> "Size":
        return self._replace(dates=self.dates // 2, steps=self.steps // 2)


def refit(
    engine: Engine,
    fixed: list[Feature],
    old: Surrogate,
    sample: Sample,
    size: Size,
    damping: float,
    dear: bool,
    moving: bool,
) -> Surrogate:
    """Fit a share `damping` of the way from v to Y. With `dear`, g and a quadratic form are on offer in any case.

    While the paths are `moving`, a form that leaves next to nothing is taken alone: it holds where they go next.
    """
    d, target = engine.dim, sample.fitted + damping * (sample.target - sample.fitted)
    if not engine.events.times.size:
        size = size._replace(splines=min(size.splines, int(SPLINE_SHARE * sample.times.size)))
    last = next((f for f in old.features if f.kind == QUADRATIC), None)
    quadratic = dear or last is not None or (sample.paths > d * d and not engine.structure.shared)
    learnt, nearly_all = (
        learn_forms(engine, sample, target, size.splines + FORM_SPLINES, last, quadratic)
        if 1 < d <= MAX_FORM_DIM
        else ([], False)
    )
    features = fixed + learnt
    if nearly_all and moving:
        return regress(Data(engine, sample, learnt, target), [(), ((0, 1),)], size.splines)
    data = Data(engine, sample, features, target)

    def place(feature: Feature) -> int:
        """A form is replaced by the new one of its kind."""
        return next((k for k, f in enumerate(features) if f is feature or (f.is_form and f.kind == feature.kind)), -1)

    index = [place(f) for f in old.features]
    start = [tuple(sorted((index[f], degree) for f, degree in term)) for term in old.terms]
    start = [term for term in start if all(f >= 0 for f, _ in term)]
    used = np.isin(np.arange(len(features)), index)
    # Forms were fitted to these very paths, and the gradient of g costs 2 dim calls a step: they must earn a place.
    forms = np.array([f.is_form for f in features])
    terminal = np.array([f.kind == FUNCTION and f.index == TERMINAL for f in features])
    allowed = data.usable & ~forms & ~terminal | data.usable & (
        forms & (nearly_all or used[forms].any()) | terminal & used
    )
    most = size.terms + sum(f.profiled for f in features)
    choice = select(data, start, allowed, most)
    for extra, worth in ((forms, WORTH), (terminal & dear, max(WORTH - 0.012 * d, 0.45))):
        if np.any(extra & data.usable & ~allowed):
            wider = allowed | extra & data.usable
            other = select(data, choice.terms, wider, most)
            if other.loss < worth * choice.loss:
                choice, allowed = other, wider
    return regress(data, choice.terms, size.splines)
