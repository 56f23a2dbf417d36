"""Chooses where the runs go."""

import functools
from collections.abc import Callable, Generator, Sequence

from ..stopping import interruptibly
from .settings import Executor
from .spec import Job, Result, Run
from .timed import carry_out


def execute_all(
    runs: Sequence[Run], executor: Executor, keep_solutions: bool, progress: Callable[[str], None]
) -> Generator[Result, None, None]:
    """Yield each result as it is ready. Closing the generator stops what is still running."""
    job = Job(executor.threads or executor.workers, executor.timeout, keep_solutions)
    alone = executor.name == "auto" and len(runs) == 1 and not executor.address
    if executor.name == "inline" or alone or not runs:
        for run in runs:
            yield interruptibly(functools.partial(carry_out, run, job, progress))
        return

    from .session import ray_session

    progress("joining the Ray cluster" if executor.address else "starting Ray")
    with ray_session(executor):
        from .dispatch import Dispatcher

        progress("")
        yield from Dispatcher(runs, executor, job).results()
