"""A connection to Ray: an instance of our own on loopback, a cluster by address, or the user's own."""

import contextlib
import ctypes
import logging
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any

import psutil

from sparse_bsde.solver import InputError
from sparse_bsde.solver.paths.team import cores

from .. import stopping
from ..console import note
from ..environment import is_loopback, node_variables, ray_variables, variables
from . import nodes
from .settings import Executor, split_address
from .spec import Job, Result, Run

JOIN_TIMEOUT_S = 40.0
_OBJECT_STORE_BYTES = 500_000_000
_LONGEST_TEMP_DIR = 24  # Ray's sockets lie deep below it, and a socket's path is limited to about 104 bytes
_PR_SET_PDEATHSIG = 1
_TOKEN = secrets.token_hex(32)  # one for the process, because Ray reads it once
_QUIET: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.ERROR}


def on_ray(
    runs: Sequence[Run], executor: Executor, job: Job, progress: Callable[[str], None]
) -> Generator[Result, None, None]:
    progress("joining the Ray cluster" if executor.shared else "starting Ray")
    with contextlib.nullcontext() if executor.borrowed else ray_session(executor):
        from .dispatch import Dispatcher

        progress("")
        yield from Dispatcher(runs, executor, job).results()


@contextlib.contextmanager
def ray_session(executor: Executor) -> Iterator[None]:
    with _cluster(executor.address) if executor.address else _embedded(executor.workers):
        stopping.catch_signals()  # ray.init puts in a handler of its own
        yield


@contextlib.contextmanager
def _embedded(workers: int | None) -> Iterator[None]:
    os.environ.update(ray_variables(loopback=True))
    # Left behind, the token would outrank the user's own in every command that this process starts.
    with variables({"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": _TOKEN}), _local(workers):
        yield


@contextlib.contextmanager
def _local(workers: int | None) -> Iterator[None]:
    import ray

    others = set(stopping.descendants())
    short = len(tempfile.gettempdir().encode()) <= _LONGEST_TEMP_DIR
    with tempfile.TemporaryDirectory(prefix="ray", dir=None if short else "/tmp", ignore_cleanup_errors=True) as temp:
        try:
            with variables(node_variables()):
                ray.init(
                    address="local",
                    num_cpus=workers or cores(),
                    num_gpus=0,
                    include_dashboard=False,
                    object_store_memory=_OBJECT_STORE_BYTES,
                    _temp_dir=temp,
                    **_QUIET,
                )
            yield
        finally:
            ours = set(stopping.descendants()) - others
            try:
                ray.shutdown()
            finally:
                stopping.kill(ours)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[None]:
    host, port = split_address(address)
    _, head_ip = nodes.reach(host, port)
    _check_speaks_grpc(head_ip, port, address)
    os.environ.update(ray_variables(is_loopback(head_ip)), **nodes.token_variables())
    import ray

    with contextlib.nullcontext() if _has_node_here(head_ip, port) else _own_node(host, port):
        try:
            stopping.interruptibly(lambda: ray.init(f"{head_ip}:{port}", **_QUIET), JOIN_TIMEOUT_S)
        except (OSError, RuntimeError, ray.exceptions.RayError) as error:
            cause = str(error.__cause__ or error).strip().split("\n\n")[0]
            raise InputError(
                f"Cannot join the Ray cluster at {address}: {cause}\nThe head and this command need the same "
                "token, and the same versions of Python and Ray."
            ) from None
        try:
            yield
        finally:
            with contextlib.suppress(TimeoutError):  # it waits for a head that is gone
                stopping.interruptibly(ray.shutdown, 5)


def _check_speaks_grpc(ip: str, port: int, address: str) -> None:
    """A gRPC server answers HTTP/2's greeting with a SETTINGS frame. MLflow's port, say, does not."""
    greeting = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])
    if os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true"):
        return
    with contextlib.suppress(OSError), socket.create_connection((ip, port), nodes.CONNECT_TIMEOUT_S) as peer:
        peer.sendall(greeting)
        if peer.recv(9)[3:4] == b"\x04":
            return
    raise InputError(f"What listens at {address} is not a Ray head. Give the head's --port, by default 6379.")


def _has_node_here(head_ip: str, port: int) -> bool:
    for process in psutil.process_iter(["name", "cmdline"]):
        for argument in (process.info["cmdline"] or []) if process.info["name"] == "raylet" else []:
            host, _, its_port = argument.removeprefix("--gcs-address=").rpartition(":")
            if argument.startswith("--gcs-address=") and its_port == str(port):
                with contextlib.suppress(OSError):
                    if is_loopback(head_ip) or socket.gethostbyname(host) == head_ip:
                        return True
    return False


@contextlib.contextmanager
def _own_node(host: str, port: int) -> Iterator[None]:
    """Ray's driver talks to the cluster through a node on its own machine. This one takes no runs."""
    note("This machine is not in the cluster: joining it as a node with no CPUs.")
    launch = nodes.worker(host, port, ["--num-cpus=0", "--num-gpus=0", f"--object-store-memory={_OBJECT_STORE_BYTES}"])
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
    process = subprocess.Popen(
        launch.command,
        env=launch.environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        preexec_fn=(lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)) if prctl else None,
    )
    try:
        said = []
        for line in process.stdout or []:
            said.append(line.strip())
            if "--block" in line:
                break
        else:
            raise InputError(f"Cannot join the Ray cluster at {host}:{port}: {' '.join(said[-3:])}")
        yield
    finally:
        family = psutil.Process(process.pid).children(recursive=True)
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(3)
        process.kill()
        stopping.kill(family)
