"""Chooses where the runs go."""

import functools
import threading
from collections.abc import Callable, Generator, Sequence

from .. import stopping
from .settings import Executor
from .spec import Job, Result, Run
from .timed import carry_out, end_children


def execute_all(
    runs: Sequence[Run], executor: Executor, keep_solutions: bool, progress: Callable[[str], None]
) -> Generator[Result, None, None]:
    """Yield each result as it is ready. Closing the generator stops what is still running."""
    job = Job(executor.threads or executor.workers, executor.timeout, keep_solutions)
    alone = executor.name == "auto" and len(runs) == 1 and not executor.address
    if executor.name == "inline" or alone or not runs:
        return _inline(runs, job, progress)

    from .apart import on_ray_apart
    from .session import on_ray

    return (on_ray if executor.borrowed or stopping.owns_process() else on_ray_apart)(runs, executor, job, progress)


def _inline(runs: Sequence[Run], job: Job, progress: Callable[[str], None]) -> Generator[Result, None, None]:
    over = threading.Event()

    def report(line: str) -> None:
        if over.is_set():  # a thread cannot be killed, so a solve that nobody waits for ends at its next line
            raise KeyboardInterrupt
        progress(line)

    try:
        for run in runs:
            yield stopping.interruptibly(functools.partial(carry_out, run, job, report))
    finally:
        over.set()
        end_children()
