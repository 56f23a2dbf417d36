"""The threads of one solve."""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

T = TypeVar("T")
R = TypeVar("R")


def cores(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """How many this process may use, within a scheduler's affinity and a container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):  # no such file, or the word "max"
            quota, period = (int(word) for name in names for word in (cgroup / name).read_text().split())
            if quota > 0:
                count = min(count, max(quota // period, 1))
    return count


class Team:
    """The caller is one of the threads: waking a thread takes as long as a small task."""

    def __init__(self, threads: int = 1) -> None:
        self.size = threads
        self._pool = ThreadPoolExecutor(threads)

    def map(self, task: Callable[[T], R], items: Iterable[T], most: int | None = None) -> list[R]:
        """Start the tasks in order, at `most` so many at a time. None starts after one has raised."""
        waiting = deque(enumerate(items))
        results: list[Any] = [None] * len(waiting)

        @np.errstate(all="ignore")  # overflow is looked for in the results
        def work() -> None:
            try:
                while True:
                    try:
                        place, item = waiting.popleft()
                    except IndexError:
                        return
                    results[place] = task(item)
            finally:
                waiting.clear()

        helpers = [self._pool.submit(work) for _ in range(min(self.size, most or len(results)) - 1)]
        try:
            work()
        finally:
            if started := [helper for helper in helpers if not helper.cancel()]:
                wait(started)
        for helper in started:
            helper.result()
        return results

    def run(self, tasks: Iterable[Callable[[], Any]]) -> list[Any]:
        return self.map(lambda task: task(), tasks)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._pool.shutdown()
