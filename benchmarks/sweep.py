"""What the pipeline adds to a run, and what a second worker gives.

scale:   sweeps of tiny runs, against empty Ray tasks plus MLflow's client logging the same content.
workers: a sweep of long runs on one worker and on two, alternating.
"""

import argparse
import contextlib
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from http.client import HTTPConnection
from pathlib import Path
from typing import NamedTuple

import psutil

from sparse_bsde.pipeline.execute.session import ray_session
from sparse_bsde.pipeline.plan.grid import Command
from sparse_bsde.pipeline.stopping import kill
from sparse_bsde.pipeline.store.folder import load_sweep
from sparse_bsde.pipeline.store.record import Record
from sparse_bsde.pipeline.tracking.client import open_client

COMMAND = [sys.executable, "-P", "-m", "sparse_bsde.pipeline.cli"]
TINY = ["problem=quadratic", "problem.dim=1", "method=direct", "method.steps=2", "method.samples=50"]
SEEDS = 10
BARE_RUNS = 300


class Usage(NamedTuple):
    wall_s: float
    driver_mb: float
    uploader_mb: float


def measure(*overrides: str) -> Usage:
    """Run the real command, and sample its processes until it ends."""
    peaks = {"cli": 0, "service": 0}
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        driver = psutil.Popen([*COMMAND, "run", *overrides], stdout=log, stderr=log)
        while True:
            with contextlib.suppress(psutil.Error):
                for process in [driver, *driver.children()]:
                    module = "".join(process.cmdline()[3:4]).rpartition(".")[2]
                    if module in peaks:
                        peaks[module] = max(peaks[module], process.memory_info().rss)
            with contextlib.suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
                code = driver.wait(0.25)
                break
        wall = time.perf_counter() - start
        log.seek(0)
        if code or "warning" in log.read():
            log.seek(0)
            sys.exit(log.read()[-3000:])
    return Usage(wall, peaks["cli"] / 1e6, peaks["service"] / 1e6)


def bare_tasks() -> float:
    """Seconds for each of many tasks that do nothing, once Ray is up."""
    with ray_session(Command([]).options.executor):
        import ray

        nothing = ray.remote(lambda: None)
        ray.get([nothing.remote() for _ in range(20)])
        start = time.perf_counter()
        ray.get([nothing.remote() for _ in range(BARE_RUNS)])
        return (time.perf_counter() - start) / BARE_RUNS


def bare_logging(records: list[Record], uri: str | None, folder: Path) -> float:
    """Seconds for each run's create, log and close through MLflow's client, with the content ready beforehand."""
    client = open_client(uri, folder)
    from sparse_bsde.pipeline.tracking.entries import of_record

    experiment = client.create_experiment(folder.name, folder.as_uri())
    contents = [of_record(record) for record in records]
    start = time.perf_counter()
    for content in contents:
        run = client.create_run(experiment).info.run_id
        client.log_batch(run, content.metrics, content.params, content.tags)
        client.set_terminated(run)
    return (time.perf_counter() - start) / len(contents)


@contextlib.contextmanager
def mlflow_server(folder: Path) -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [*COMMAND, "ui", f"output_dir={folder}", f"--port={port}"]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        while process.poll() is None:
            with contextlib.suppress(OSError), contextlib.closing(HTTPConnection("127.0.0.1", port)) as connection:
                connection.request("GET", "/health")
                connection.getresponse()
                break
            time.sleep(0.5)
        yield f"http://127.0.0.1:{port}"
    finally:
        kill([process, *process.children(recursive=True)])


def _grid(runs: int, seeds: int) -> tuple[str, ...]:
    return *TINY, f"problem.a=range(0.001,{(runs // seeds + 1) / 1000},0.001)", f"seed=range({seeds})"


def scale(sizes: list[int], folder: Path) -> None:
    measure(*_grid(BARE_RUNS, SEEDS), "tracking=none", f"output_dir={folder}/warm")
    records, tasks = load_sweep(folder / "warm/adhoc").records, bare_tasks()
    planning = measure(*_grid(max(sizes), 1), "--dry-run")
    print(f"Planning {max(sizes):,} distinct runs: {planning.wall_s:.1f} s\n")
    print("| Runs | Seeds | Store | Time, s | A run, ms | Bare before, after, ms | Ratio | Driver, MB | Uploader, MB |")
    print("|---" * 9 + "|")

    def row(runs: int, seeds: int, uri: str | None = None) -> None:
        own = Path(tempfile.mkdtemp(dir=folder))
        before = tasks + bare_logging(records, uri, own / "before")
        ours = measure(*_grid(runs, seeds), f"output_dir={own}", *([f"tracking.uri={uri}"] if uri else []))
        after = tasks + bare_logging(records, uri, own / "after")
        each = ours.wall_s / runs
        print(
            f"| {runs:,} | {seeds} | {'server' if uri else 'SQLite'} | {ours.wall_s:.0f} | {1e3 * each:.1f} "
            f"| {1e3 * before:.1f}, {1e3 * after:.1f} | **{each / min(before, after):.2f}** "
            f"| {ours.driver_mb:.0f} | {ours.uploader_mb:.0f} |",
            flush=True,
        )

    for size in sizes:
        row(size, SEEDS)
    row(min(sizes), 1)
    with mlflow_server(folder / "server") as uri:
        row(min(sizes), SEEDS, uri)


def workers(runs: int, samples: int, repeats: int, folder: Path) -> None:
    """Times the whole command, Ray's start, MLflow and the report included."""
    problem = ["problem=financial", "problem.dim=25", "method=direct"]
    measure(*problem, "tracking=none", f"output_dir={folder}/warm")
    sweep = [*problem, f"method.samples={samples}", f"seed=range({runs})", "executor=ray"]
    times: dict[int, list[float]] = {1: [], 2: []}
    for repeat in range(repeats):
        for cores, taken in times.items():
            output_dir = folder / f"{cores}-{repeat}"
            taken.append(measure(*sweep, f"executor.workers={cores}", f"output_dir={output_dir}").wall_s)
            each = statistics.median(r.runtime_s for r in load_sweep(output_dir / "adhoc").records)
            print(f"executor.workers={cores}: {taken[-1]:.1f} s for {runs} runs of {each:.1f} s", flush=True)
    one, two = map(statistics.median, times.values())
    print(f"Medians: {one:.1f} s and {two:.1f} s. Two workers are {one / two:.2f} times as fast as one.")


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser("sweep", description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("mode", choices=["scale", "workers"], nargs="?", default="scale")
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 10000], help="scale: runs in each sweep")
    parser.add_argument("--runs", type=int, default=8, help="workers: runs in the sweep")
    parser.add_argument("--samples", type=int, default=300_000, help="workers: paths in each run")
    parser.add_argument("--repeats", type=int, default=2, help="workers: sweeps on each side")
    args = parser.parse_args(argv)
    print(f"{os.cpu_count()} cores, load {psutil.getloadavg()[0]:.1f} at the start")
    with tempfile.TemporaryDirectory() as folder:
        if args.mode == "scale":
            scale(args.sizes, Path(folder))
        else:
            workers(args.runs, args.samples, args.repeats, Path(folder))
