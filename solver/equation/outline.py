"""A problem as it was built, in a few bytes: enough to name it, and to tell whether another is the same."""

from typing import NamedTuple

import numpy as np

from ..compiling.fingerprint import Fingerprint
from .problem import Problem

# Another processor, or another number of BLAS threads, rounds the same computation differently.
ROUNDING = 1e-9


class Floats(NamedTuple):
    """A number or an array, reduced to a weighted sum."""

    name: str
    total: float
    norm: float


class Outline(NamedTuple):
    digest: str  # of every bit
    parts: dict[str, tuple[str, list[Floats]]]  # for each argument of Problem: its form, and its floats

    @classmethod
    def of(cls, problem: Problem) -> "Outline":
        whole, parts = Fingerprint(), {}
        given = {name: value for name, value in vars(problem).items() if not name.startswith("_")}
        prints = {name: Fingerprint() for name in given}
        for name, value in given.items():
            prints[name].add(name, value)
        if any(found.opaque for found in prints.values()):  # then the functions are known by what they give
            points = problem._spread()
            prints["values"] = Fingerprint()
            prints["values"].add("", {name: user.where_defined(points)[1] for name, user in problem._functions.items()})
        for name, found in prints.items():
            whole.note(name, found.digest())
            parts[name] = found.form.hexdigest()[:24], [_reduced(*named) for named in found.floats]
        return cls(whole.digest(), parts)

    def differences(self, other: "Outline") -> list[str]:
        """The parts that differ by more than rounding."""
        found = []
        for part in self.parts | other.parts:
            (form, floats), (other_form, other_floats) = (o.parts.get(part, ("", [])) for o in (self, other))
            if form != other_form:
                found.append(part)
                continue
            for a, b in zip(floats, other_floats, strict=True):
                if not max(abs(a.total - b.total), abs(a.norm - b.norm)) <= ROUNDING * a.norm:
                    found.append(part if a.name == part else f"{a.name} in {part}")
        return list(dict.fromkeys(found))


def _reduced(name: str, values: np.ndarray) -> Floats:
    """asinh keeps a huge entry, such as an infinite bound, from drowning the others."""
    tamed = np.arcsinh(np.nan_to_num(values.ravel(), nan=np.pi))
    return Floats(name, float(tamed @ np.cos(np.arange(tamed.size))), float(np.linalg.norm(tamed)))
