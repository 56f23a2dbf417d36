"""The seeds of one configuration, reduced to a mean with a Student-t interval."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .record import FAULTS, FINDINGS, Record


class Outcome(NamedTuple):
    """What a summary needs of one run."""

    status: str
    y0: float
    y0_ci_low: float
    y0_ci_high: float
    reference: float
    runtime_s: float
    mse: float

    @classmethod
    def of(cls, record: Record) -> "Outcome":
        return cls(*(getattr(record, name) for name in cls._fields))


@dataclass(frozen=True)
class Summary:
    status: str  # the worst of the seeds', so that a mean over the survivors never passes for a success
    counts: dict[str, int]  # seeds by status
    seeds: int  # how many have a y0, and so enter the mean
    y0: float
    y0_ci_low: float
    y0_ci_high: float
    y0_sd: float
    reference: float
    error: float
    runtime_s: float
    mse: float


def by_configuration(records: Iterable[Record]) -> list[list[Record]]:
    """The records in groups that differ only by seed, in order of first appearance."""
    groups: dict[str, list[Record]] = {}
    for record in records:
        groups.setdefault(record.configuration, []).append(record)
    return list(groups.values())


def accuracy(seeds: Iterable[Record]) -> float:
    """That of their reference, or NaN if they have none."""
    return next((run.reference_accuracy for run in seeds if math.isfinite(run.reference)), math.nan)


def summarise(runs: Sequence[Record] | Sequence[Outcome]) -> Summary:
    """A single seed has no spread, so it keeps the interval of its own run."""
    from scipy.special import stdtrit

    counts = Counter(run.status for run in runs)
    valued = [run for run in runs if math.isfinite(run.y0)]
    n = len(valued)
    mean = _mean(run.y0 for run in valued)
    low, high, sd = math.nan, math.nan, math.nan
    if n == 1:
        low, high = valued[0].y0_ci_low, valued[0].y0_ci_high
    elif n > 1:
        sd = statistics.stdev(run.y0 for run in valued)
        half_width = float(stdtrit(n - 1, 0.975)) * sd / math.sqrt(n)
        low, high = mean - half_width, mean + half_width
    reference = next((run.reference for run in runs if math.isfinite(run.reference)), math.nan)
    return Summary(
        status=max(counts, key=(FINDINGS + FAULTS).index),
        counts=dict(counts),
        seeds=n,
        y0=mean,
        y0_ci_low=low,
        y0_ci_high=high,
        y0_sd=sd,
        reference=reference,
        error=abs(mean - reference),
        runtime_s=_mean(run.runtime_s for run in runs),
        mse=_mean(run.mse for run in runs),
    )


def summarise_z0(seeds: Sequence[Record]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """z0 and the two ends of its interval, as `summarise` finds those of y0. What does not exist is empty."""
    from scipy.special import stdtrit

    valued = sorted((run for run in seeds if run.z0.size and np.isfinite(run.z0).all()), key=lambda run: run.seed)
    if len(valued) < 2:
        return (valued[0].z0, valued[0].z0_ci_low, valued[0].z0_ci_high) if valued else (np.empty(0),) * 3
    z0, n = np.array([run.z0 for run in valued]), len(valued)
    with np.errstate(all="ignore"):
        mean, half_width = z0.mean(axis=0), stdtrit(n - 1, 0.975) * z0.std(axis=0, ddof=1) / math.sqrt(n)
        return mean, mean - half_width, mean + half_width


def _mean(values: Iterable[float]) -> float:
    """Exact, so that the order in which the seeds finished leaves no trace."""
    finite = [value for value in values if math.isfinite(value)]
    return statistics.mean(finite) if finite else math.nan
