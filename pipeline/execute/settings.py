"""Where runs are to go, and within what limits."""

import re
import sys
from dataclasses import dataclass

from sparse_bsde.solver import InputError

_ADDRESS = re.compile(r"(\[[0-9a-fA-F:]+\]|[\w.-]+):(\d{1,5})")


@dataclass(frozen=True)
class Executor:
    name: str
    address: str | None
    workers: int | None
    threads: int | None
    timeout: float | None
    wait: float
    borrowed: bool = False  # the user has called ray.init in this process

    @property
    def shared(self) -> bool:
        """Whether the runs go to a Ray that this sweep does not start."""
        return self.borrowed or self.address is not None


def ray_is_running() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def split_address(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match[2]) < 65536:
        shown = re.sub(".*@", "***@", address)
        raise InputError(f"The Ray address {shown} must be the head's HOST:PORT, such as 10.0.0.5:6379.")
    return match[1].strip("[]"), int(match[2])
