"""What a worker is given: plain values, with the user's files if there are any."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from sparse_bsde.solver.equation.outline import Outline
from sparse_bsde.solver.method import Cost

from ..store.record import Record
from .source import Source


@dataclass(frozen=True)
class Configuration:
    id: str
    label: str
    config: dict[str, Any]
    dim: int
    cost: Cost
    source: Source | None = field(default=None, repr=False)
    outline: Outline | None = field(default=None, repr=False)  # of a user's problem, as the driver built it


class Run(NamedTuple):
    id: str
    configuration: Configuration
    seed: int

    @property
    def label(self) -> str:
        return f"{self.configuration.label} seed={self.seed}"

    def with_source(self, source: Source | None) -> "Run":
        return self._replace(configuration=replace(self.configuration, source=source))

    def record(self, status: str, **values: Any) -> Record:
        c = self.configuration
        values["provenance"] = {**values.get("provenance", {}), "source": c.source.digest if c.source else ""}
        return Record(self.id, c.id, c.label, c.config, self.seed, c.dim, status, **values)


class Job(NamedTuple):
    """How to carry out a run. Nothing here changes its result."""

    threads: int | None = None
    timeout: float | None = None
    keep_solution: bool = False


class Result(NamedTuple):
    record: Record
    solution: bytes | None = None  # what `Solution.save` wrote


class ClusterError(Exception):
    """Ray can no longer do the rest of the sweep."""
