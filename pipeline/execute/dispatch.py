"""Feeds runs to Ray, longest first and a few at a time, and yields each result as it comes."""

import itertools
import math
import pickle
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import ray

from sparse_bsde.solver import InputError

from ..console import warn
from ..identity import installation
from .nodes import reach
from .settings import Executor, split_address
from .spec import ClusterError, Job, Result, Run
from .timed import ATTEMPTS

IN_FLIGHT_PER_SLOT = 2
SURVEY_EVERY_S = 2.0
# Ray keeps a queue for each distinct request, so requests are rounded up.
_MEMORY_STEP = 2**27


class Node(NamedTuple):
    cpus: int
    memory: float


def _task() -> Callable[..., Any]:
    """A closure travels as code, not as a name, so it runs even where the package is missing or differs."""

    def solve_run(expected: dict[str, str], payload: bytes, source: bytes) -> Any:
        try:
            from sparse_bsde.pipeline.identity import installation

            found = installation()
        except Exception:
            found = {}
        if found != expected:
            return ray.get_runtime_context().get_node_id(), ray.util.get_node_ip_address(), found
        from sparse_bsde.pipeline.execute.timed import carry_out

        run, job = pickle.loads(payload)
        return pickle.dumps(carry_out(run.with_source(pickle.loads(source)), job))

    return solve_run


class Dispatcher:
    def __init__(self, runs: Sequence[Run], executor: Executor, job: Job) -> None:
        self._executor = executor
        self._queue = deque(sorted(runs, key=lambda run: -run.configuration.cost.seconds))
        self._flying: dict[Any, Run] = {}
        self._refused: set[str] = set()
        # The retries are ours: Ray would repeat without end a run that it kills for its memory.
        self._remote = ray.remote(max_retries=0)(_task())
        self._deaths: Counter[str] = Counter()
        self._sources: dict[str, Any] = {}  # each is sent once to a node, not once a run
        self._by_request: dict[int, Any] = {}
        self._nodes = self._usable_nodes()
        self._threads = executor.threads or self._spare_threads(len(runs))
        self._job = job._replace(threads=self._threads)
        self._unfit_since: float | None = None
        self._delivered = False

    def results(self) -> Iterator[Result]:
        try:
            self._check_fit(max(self._queue, key=_memory))
            surveyed = time.monotonic()
            while self._queue or self._flying:
                slots = sum(node.cpus // self._threads for node in self._nodes)
                while self._queue and len(self._flying) < IN_FLIGHT_PER_SLOT * max(slots, 1):
                    self._submit(self._queue.popleft())
                for ready in ray.wait(list(self._flying), timeout=0.5)[0]:
                    if result := self._collect(ready):
                        self._delivered = True
                        yield result
                if time.monotonic() - surveyed > SURVEY_EVERY_S and self._flying:
                    self._survey()
                    surveyed = time.monotonic()
        finally:
            for reference in self._flying:
                ray.cancel(reference, force=True)

    def _spare_threads(self, runs: int) -> int:
        cpus = [node.cpus for node in self._nodes] or [1]
        return max(1, min(sum(cpus) // runs, *cpus))

    def _submit(self, run: Run) -> None:
        memory = _memory(run)
        if memory not in self._by_request:
            avoid = {"ray.io/node-id": f"!in({','.join(sorted(self._refused))})"} if self._refused else None
            options = {"num_cpus": self._threads, "memory": memory, "label_selector": avoid}
            self._by_request[memory] = self._remote.options(**options)
        source = run.configuration.source
        if source and source.digest not in self._sources:
            self._sources[source.digest] = ray.put(pickle.dumps(source))
        files = self._sources[source.digest] if source else pickle.dumps(None)
        payload = pickle.dumps((run.with_source(None), self._job))
        self._flying[self._by_request[memory].remote(installation(), payload, files)] = run

    def _collect(self, reference: Any) -> Result | None:
        run = self._flying.pop(reference)
        try:
            answer = ray.get(reference)
        except ray.exceptions.RayError as error:
            self._check_head()
            self._deaths[run.id] += 1
            if self._deaths[run.id] < ATTEMPTS:
                self._queue.appendleft(run)
                return None
            message = f"Its worker died {ATTEMPTS} times, or Ray could not run it ({type(error).__name__})."
            if isinstance(error, ray.exceptions.OutOfMemoryError):
                message = (
                    f"Ray killed it {ATTEMPTS} times, because its node was short of memory. "
                    "Run fewer at once (raise executor.threads), or make it smaller."
                )
            return Result(run.record("failed", message=message, traceback=str(error), finished=time.time()))
        if isinstance(answer, bytes):
            return pickle.loads(answer)
        self._queue.appendleft(run)
        self._refuse(*answer)
        return None

    def _refuse(self, node_id: str, ip: str, found: dict[str, str]) -> None:
        if node_id in self._refused:
            return
        if not self._executor.shared:
            raise ClusterError("sparse-bsde was edited or upgraded during the sweep.")
        differences = [f"{k} {found.get(k)} against {v}" for k, v in installation().items() if found.get(k) != v]
        cause = f"it has other code than the driver ({', '.join(differences)})" if found else "it lacks sparse-bsde"
        warn(f"The Ray node at {ip} is refused: {cause}. Give it the driver's version, and restart it.")
        self._refused.add(node_id)
        self._by_request.clear()
        self._nodes = self._usable_nodes()

    def _survey(self) -> None:
        self._check_head()
        self._nodes = self._usable_nodes()
        self._check_fit(max(self._flying.values(), key=_memory))

    def _check_head(self) -> None:
        if not self._executor.address:
            return
        deadline = time.monotonic() + self._executor.wait
        for attempt in itertools.count():
            try:
                reach(*split_address(self._executor.address))
                return
            except InputError:
                if time.monotonic() >= deadline:
                    raise ClusterError(f"The Ray head at {self._executor.address} is gone.") from None
                if attempt == 0:
                    warn(f"The Ray head is silent. Waiting up to executor.wait={self._executor.wait:g} s.")
                time.sleep(1)

    def _usable_nodes(self) -> list[Node]:
        alive = [n["Resources"] for n in ray.nodes() if n["Alive"] and n["NodeID"] not in self._refused]
        return [Node(int(r["CPU"]), r.get("memory", 0.0)) for r in alive if r.get("CPU", 0) >= 1]

    def _check_fit(self, run: Run) -> None:
        """Ray would hold a task that fits no node for ever, in silence."""
        if any(node.cpus >= self._threads and node.memory >= _memory(run) for node in self._nodes):
            self._unfit_since = None
            return
        if self._nodes:
            cpus, memory = max(self._nodes, key=lambda node: (node.cpus >= self._threads, node.memory))
            problem = (
                f"No Ray node is large enough for {run.label}: it needs {_memory(run) / 1e9:.3g} GB and "
                f"{self._threads} CPU, and the largest has {memory / 1e9:.3g} GB and {cpus}."
            )
        else:
            problem = f"The Ray cluster has no node with a CPU{' and the same code' if self._refused else ''}."
        patience = self._executor.wait if self._executor.shared else 0.0
        if self._unfit_since is None:
            self._unfit_since = time.monotonic()
            if patience:
                warn(f"{problem} Waiting up to executor.wait={patience:g} s for one to join.")
        if time.monotonic() - self._unfit_since >= patience:
            remedy = "Add a node, or ask for less." if self._nodes else "Start one with `sparse-bsde worker`."
            raise (ClusterError if self._delivered else InputError)(f"{problem} {remedy}")


def _memory(run: Run) -> int:
    return math.ceil(run.configuration.cost.memory_bytes / _MEMORY_STEP) * _MEMORY_STEP
