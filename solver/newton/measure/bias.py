"""The bias that a surrogate leaves in R, by the sharper of two means: a bound from the loss, or a measurement.

That is the probe, unless the driver allows an entropic one.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..market import Offer
from ..survey.cloud import Cloud
from ..survey.survey import Survey
from ..walk.sample import Sample
from .entropic import Entropic
from .levels import Levels
from .probe import EACH, Probe
from .rung import Hazards
from .tails import Tails

ROUNDING = 1e-10  # of y0
SHRUNK = 0.6  # a new measurement needs a grid that has brought the typical loss below this share
DOUBLING = 1 - 0.5**0.5  # the share of its noise that a mean loses when its sample doubles
SAFETY = 1.5  # on the bound, for the error of the loss
PROBE_GAIN, ENTROPIC_GAIN = 0.6, 0.9  # the shares of the bound that the measurements are forecast to remove


class Bias:
    """A measurement that fails is never drawn again: only one on a grid that has shrunk R - v takes its place."""

    def __init__(self, survey: Survey, levels: Levels, tails: Tails, sample: Sample) -> None:
        self.entropic: Entropic | None = None
        self.survey, self.levels, self.tails, self.sample = survey, levels, tails, sample
        self.probe: Probe | None = None
        self._cloud = Cloud.of(survey.engine, sample, 128)
        self.amplified, self._typical = tails.amplified(self._cloud), levels.top.typical
        self.probe_cost = 4 * levels.top.block_cost
        self._tolerance = survey.engine.aim.at(float(sample.target[0].mean()))
        if not math.isfinite(self._bound):
            # Without a hedge, a pair along one direction has the right sign whenever g is monotone.
            self._measure(0 if levels.surrogate.features else EACH)

    def _measure(self, groups: int) -> None:
        levels, rung = self.levels, self.levels.rungs[-2]
        # Short steps gain little with no hedge, or if a single path on the longer ones is within the tolerance.
        if levels.surrogate.features and not rung.loss**0.5 < self._tolerance:
            rung = levels.top
        self.probe = Probe(self.survey.engine, rung.course, self.sample, self.survey.nature.growth, groups)
        self._loss, self.probe_cost = levels.top.loss, self.probe.batch_cost

    @property
    def _bound(self) -> float:
        """For a fixed quadratic in z, |rho| is at most curvature |z - w|^2 / 2, and that adds up to R's variance."""
        curvature, top = self.survey.nature.curvature, self.levels.top
        variance = (
            abs(top.loss - top.mean**2) / min(float(self.sample.discounts.min()), 1.0)
            if self.sample.usable and self.sample.discounts.min() > 0
            else math.inf
        )
        ratio = curvature * variance**0.5 / 2  # Kantorovich's number, as in `Probe.beyond`
        return SAFETY * curvature * variance / 2 * (1 + 2 * ratio) if ratio < 1 else math.inf

    def _probed(self, size: float) -> float:
        """The probe's bias is added to y0 and counted as an error too, so that it may be wrong by its own size."""
        probe = self.probe
        if probe is None:
            return math.inf
        error = abs(probe.bias) + probe.noise + probe.doubt + probe.beyond(self._loss, ROUNDING * size)
        return math.inf if math.isnan(error) else error

    @property
    def correction(self) -> float:
        if self.entropic and self.is_entropic(0.0):
            return self.entropic.bias
        return self.probe.bias if self.probe and self._probed(0.0) <= self._bound else 0.0

    def error(self, size: float) -> float:
        """`size` is that of y0."""
        return min(self._extent(size), self.entropic.error if self.entropic else math.inf)

    def _extent(self, size: float) -> float:
        """The error, if no entropic measurement is taken off."""
        return min(self._probed(size), self._bound) + self.amplified

    def is_entropic(self, size: float) -> bool:
        return self.error(size) < self._extent(size)

    def _measure_entropic(self) -> None:
        self.entropic = Entropic(self.levels, self.tails, self.survey.exponent, Hazards(self.survey.jumps))

    def follow(self) -> None:
        """Measure again on the levels' new top grid, if that has shrunk R - v."""
        top = self.levels.top
        if top.typical < SHRUNK * self._typical:
            self._typical = top.typical
            if self.amplified and self.tails.level < top.course.level:
                self.tails.look_again(self.levels.surrogate, top.course.level)
            self.amplified = self.tails.amplified(self._cloud)
            if self.probe and self._probed(0.0) <= self._bound:
                self._measure(self.probe.groups)

    def offers(self, size: float) -> Iterator[Offer]:
        if self.entropic:
            yield from self.entropic.offers()
        elif self.survey.exponent and not self.levels.surrogate.guide.size and math.isfinite(self._bound):
            cost = self.levels.top.block_cost
            yield Offer("a probe", ENTROPIC_GAIN * self.error(size), cost, cost, self._measure_entropic)
        if self.is_entropic(size):
            return
        probe, error = self.probe, self._probed(size)
        if probe is None or (
            probe.course.level < self.levels.top.course.level - 1 and self._bound < error < 4 * self._bound
        ):
            cost = 4 * self.levels.top.block_cost
            yield Offer("a probe", PROBE_GAIN * self._bound, 2 * cost, cost, lambda: self._measure(0))
        elif math.isfinite(error):
            spent, groups, idle = probe.batches * probe.batch_cost, probe.sharper(), max(error - self._bound, 0.0)
            yield Offer(
                "a longer probe",
                DOUBLING * probe.noise * (idle < self._bound),
                spent,
                spent,
                lambda: probe.add(probe.batches),
            )
            # While directions share a group, each leaks noise into the others.
            share = probe.groups / groups
            gain = (1 - np.sqrt(share)) * probe.doubt + (1 - share) * probe.noise * (groups <= probe.rank)
            yield Offer(
                "a sharper probe",
                gain * (idle < self._bound),
                spent / share,
                probe.batch_cost / share,
                lambda: self._measure(groups),
            )
