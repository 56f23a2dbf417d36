"""What the pipeline adds to a run, and what a second worker gives.

scale:   sweeps of tiny runs, against empty Ray tasks plus MLflow's client logging the same content.
workers: a sweep of long runs on one worker and on two, alternating.
"""

import argparse
import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from sparse_bsde.pipeline.execute.session import ray_session
from sparse_bsde.pipeline.plan.grid import Command
from sparse_bsde.pipeline.store.folder import load_sweep
from sparse_bsde.pipeline.tracking.client import open_client

TINY = ["problem=quadratic", "problem.dim=1", "method=direct", "method.steps=2", "method.samples=50"]
SEEDS = 10
BARE_RUNS = 500


class Usage(NamedTuple):
    wall_s: float
    cpu_s: float  # of every process: the driver, the uploader and Ray's
    driver_mb: float = 0.0
    uploader_mb: float = 0.0


def measure(*overrides: str) -> Usage:
    """Run the real command, and sample its processes until it ends."""
    command = [sys.executable, "-P", "-m", "sparse_bsde.pipeline.cli", "run", *overrides]
    cpu: dict[int, float] = {}
    peaks = {"cli": 0, "service": 0}
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        driver = psutil.Popen(command, stdout=log, stderr=log)
        while True:
            with contextlib.suppress(psutil.Error):
                for process in [driver, *driver.children(recursive=True)]:
                    cpu[process.pid] = sum(process.cpu_times()[:2])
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
    return Usage(wall, sum(cpu.values()), peaks["cli"] / 1e6, peaks["service"] / 1e6)


def family_cpu() -> float:
    me = psutil.Process()
    return sum(sum(process.cpu_times()[:2]) for process in [me, *me.children(recursive=True)])


def bare_tasks() -> Usage:
    """For each of many tasks that do nothing, once Ray is up."""
    with ray_session(Command([]).options.executor):
        import ray

        nothing = ray.remote(lambda: None)
        ray.get([nothing.remote() for _ in range(20)])
        wall, cpu = time.perf_counter(), family_cpu()
        ray.get([nothing.remote() for _ in range(BARE_RUNS)])
        return Usage((time.perf_counter() - wall) / BARE_RUNS, (family_cpu() - cpu) / BARE_RUNS)


def bare_logging(results: Path, folder: Path) -> Usage:
    """For each run's create, log and close on a new SQLite store, with the content ready beforehand."""
    client = open_client(None, folder)
    from sparse_bsde.pipeline.tracking.entries import of_record

    experiment = client.create_experiment("bare", folder.as_uri())
    contents = [of_record(record) for record in load_sweep(results).records[:BARE_RUNS]]
    wall, cpu = time.perf_counter(), time.process_time()
    for content in contents:
        run = client.create_run(experiment).info.run_id
        client.log_batch(run, content.metrics, content.params, content.tags)
        client.set_terminated(run)
    return Usage((time.perf_counter() - wall) / len(contents), (time.process_time() - cpu) / len(contents))


def scale(sizes: list[int], folder: Path) -> None:
    measure(*TINY, "tracking=none", f"output_dir={folder}/warm")
    planning = measure(*TINY, f"problem.a=range(1,{max(sizes) + 1})", "--dry-run")
    print(f"Planning {max(sizes):,} distinct runs: {planning.wall_s:.1f} s, {planning.cpu_s:.1f} s of CPU\n")
    print(
        "| Runs | Time (s) | A run (ms) | Bare (ms) | Ratio | "
        "CPU a run (ms) | Bare (ms) | Ratio | Driver (MB) | Uploader (MB) |"
    )
    print("|---" * 10 + "|")
    tasks, sweeps = bare_tasks(), {}
    for size in sorted(sizes):
        grid = (f"problem.a=range(0.001,{(size // SEEDS + 1) / 1000},0.001)", f"seed=range({SEEDS})")
        sweeps[size] = measure(*TINY, *grid, f"output_dir={folder}/{size}")
        logging = bare_logging(folder / f"{size}/adhoc", folder / f"bare-{size}")
        bare = Usage(tasks.wall_s + logging.wall_s, tasks.cpu_s + logging.cpu_s)
        print_row(f"{size:,}", size, sweeps[size], bare)
    few, many = min(sizes), max(sizes)
    if many > few:  # without what a command costs once: starting Ray and MLflow, and the report
        extra = Usage(*(b - a for a, b in zip(sweeps[few], sweeps[many], strict=True)))
        print_row(f"the {many - few:,} more", many - few, extra, bare)


def print_row(name: str, runs: int, ours: Usage, bare: Usage) -> None:
    cells = [name, f"{ours.wall_s:.0f}"]
    for total, floor in zip(ours[:2], bare[:2], strict=True):
        cells += [f"{1e3 * total / runs:.1f}", f"{1e3 * floor:.1f}", f"{total / runs / floor:.2f}"]
    print("|", " | ".join([*cells, f"{ours.driver_mb:.0f}", f"{ours.uploader_mb:.0f}"]), "|", flush=True)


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
