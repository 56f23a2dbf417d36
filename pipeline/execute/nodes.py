"""The `ray start` command for a head or a worker: no outside contact, and token authentication on."""

import os
import secrets
import socket
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import psutil

from sparse_bsde.solver import InputError

from ..environment import is_loopback, node_variables, ray_variables

CONNECT_TIMEOUT_S = 5.0
LOOPBACK = "127.0.0.1"
_START = (sys.executable, "-P", "-m", __name__, "start", "--block", "--disable-usage-stats")


class Launch(NamedTuple):
    command: list[str]
    environment: dict[str, str]


def head(host: str, port: int, extra: Sequence[str]) -> Launch:
    try:
        ip = socket.gethostbyname(host)
    except OSError:
        raise InputError(f"--host {host} has no address. Give this machine's name or IP address.") from None
    if ip == "0.0.0.0":
        raise InputError("--host must be the address at which the workers reach this machine, not 0.0.0.0.")
    if is_loopback(ip) and not is_loopback(host):  # as Debian's /etc/hosts has it for the machine's own name
        cards = psutil.net_if_addrs().values()
        own = [a.address for card in cards for a in card if a.family == socket.AF_INET and not is_loopback(a.address)]
        raise InputError(
            f"--host {host} stands for {ip} on this machine, where no worker could reach it. Give its IP address"
            f"{' (' + ' or '.join(own) + ')' if own else ''}, or {LOOPBACK} for this machine alone."
        )
    ip = LOOPBACK if is_loopback(ip) else ip
    options = ["--head", f"--node-ip-address={ip}", f"--port={port}", "--include-dashboard=false"]
    return _launch([*options, *extra], ip, token_variables(create=True))


def worker(host: str, port: int, extra: Sequence[str]) -> Launch:
    own_ip, head_ip = reach(host, port)
    options = [f"--address={head_ip}:{port}", f"--node-ip-address={own_ip}"]
    return _launch([*options, *extra], head_ip, token_variables())


def reach(host: str, port: int) -> tuple[str, str]:
    """Return our IP address and the head's. Ray itself would retry a wrong address for many minutes."""
    try:
        with socket.create_connection((LOOPBACK if host == "localhost" else host, port), CONNECT_TIMEOUT_S) as s:
            return s.getsockname()[0], s.getpeername()[0]
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"No Ray head answers at {host}:{port} ({getattr(error, 'strerror', None) or error}). "
            "Check the address, or start one with `sparse-bsde head`."
        ) from None


def token_variables(create: bool = False) -> dict[str, str]:
    """Pin the token's file, which Ray would otherwise look for in the node's private home."""
    if os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled":
        return {}
    if os.environ.get("RAY_AUTH_TOKEN"):
        return {"RAY_AUTH_MODE": "token"}
    path = Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or "~/.ray/auth_token").expanduser().absolute()
    if create and not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(secrets.token_hex(32))
    if not path.is_file():
        raise InputError(
            f"There is no Ray token at {path}. Copy the head's there, or set RAY_AUTH_TOKEN_PATH. "
            "For a cluster without authentication, set RAY_AUTH_MODE=disabled."
        )
    return {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN_PATH": str(path)}


def _launch(options: list[str], head_ip: str, token: dict[str, str]) -> Launch:
    environment = {**os.environ, **ray_variables(is_loopback(head_ip)), **node_variables(), **token}
    return Launch([*_START, *options], environment)


def _ray_command() -> None:
    """`ray`, able to start a worker on loopback, and leaving no address behind.

    One switch of Ray's means both "listen on loopback alone" and "start no worker". For a head on this
    machine the first is wanted without the second, so the switch is lifted in this process only.
    """
    from ray._private import ray_constants, services, utils
    from ray.scripts.scripts import main

    # That file sends every later ray.init() on this machine to this cluster, even once it is gone.
    utils.write_ray_address = lambda *args, **keywords: None
    if not ray_constants.ENABLE_RAY_CLUSTER and "--head" not in sys.argv:
        ray_constants.ENABLE_RAY_CLUSTER = True
        services.get_node_ip_address = lambda address=None: LOOPBACK
    main()


if __name__ == "__main__":
    _ray_command()
