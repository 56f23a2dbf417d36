"""Runs a compose file's services as processes, with no Docker engine and no privileges.

Each gets Linux namespaces like a container's: its own processes, host name, networks, /etc/hosts, temporary
folder and volumes, and a user who is not root. The programs are this machine's, not an image's. No network
has a route to the outside.
"""

import contextlib
import glob
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import yaml

from sparse_bsde.solver.compiling.cache import cache_root

from .command import PATIENCE_S, Background
from .servers import ISOLATED, can_isolate

FOLDER = Path(__file__).parents[2] / "docker"
PATH = os.pathsep.join(
    [str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin", *glob.glob("/usr/lib/postgresql/*/bin")]
)
# What the entry point of PostgreSQL's image does on an empty volume.
POSTGRES = """
export PGDATA=/var/lib/postgresql/data
initdb --no-sync --username="$POSTGRES_USER" --pwfile="$POSTGRES_PASSWORD_FILE" --auth-host=scram-sha-256
echo 'host all all all scram-sha-256' >>"$PGDATA/pg_hba.conf"
echo "CREATE DATABASE $POSTGRES_USER" | postgres --single postgres
exec postgres -h '*' -k "$TMPDIR"
"""


def load(**variables):
    """The compose file, with its `${NAME:-default}` filled in."""
    text = (FOLDER / "compose.yaml").read_text()
    return yaml.safe_load(re.sub(r"\$\{(\w+):-([^}]*)\}", lambda m: variables.get(m[1], m[2]), text))


def command_line(service, *arguments):
    """As Docker joins them. The namespace's first process does tini's work."""
    if "postgres:" in service["image"]:
        return ["sh", "-ec", POSTGRES]
    default = re.search(r"^ENTRYPOINT (.*)", (FOLDER / "Dockerfile").read_text(), re.MULTILINE)[1]
    words = [*service.get("entrypoint", yaml.safe_load(default)), *(arguments or service.get("command", []))]
    return words[2:] if words[:2] == ["tini", "--"] else words


def missing_programs():
    return [name for name in ("initdb", "ip", "nsenter") if not shutil.which(name, path=PATH)]


def can_network():
    script = "ip link add x type bridge && ip link add y type veth peer z && unshare --map-user=1 true"
    trial = [*ISOLATED, "--net", "sh", "-c", script]
    return can_isolate() and subprocess.run(trial, env={"PATH": PATH}, capture_output=True).returncode == 0


class Container(NamedTuple):
    service: dict
    addresses: dict  # by network


class Stack(contextlib.ExitStack):
    """Containers are named as their service, with -2, -3... after it for further replicas."""

    def __init__(self, document):
        super().__init__()
        self.document, self.containers, self.running = document, {}, {}
        for name, service in document["services"].items():
            for replica in range(int(service.get("deploy", {}).get("replicas", 1))):
                addresses = {
                    network: f"10.0.{list(document['networks']).index(network)}.{len(self.containers) + 2}"
                    for network in service.get("networks", [])
                }
                self.containers[f"{name}-{replica + 1}" if replica else name] = Container(service, addresses)

    def __enter__(self):
        super().__enter__()
        # The networks and volumes live in this process's namespaces, and vanish with it.
        lines = ["mount -t tmpfs none /run"]
        lines += [f"mkdir -m 700 /run/{volume}.volume" for volume in self.document["volumes"]]
        lines += [f"ip link add {network} up type bridge" for network in self.document["networks"]]
        for index, (name, container) in enumerate(self.containers.items()):
            inside = f"nsenter --net=/run/netns/{name} ip"
            lines += [f"ip netns add {name}", f"{inside} link set lo up"]
            for number, (network, address) in enumerate(container.addresses.items()):
                pair = f"type veth peer eth{number} netns {name}"
                lines += [
                    f"ip link add v{index}-{number} up master {network} {pair}",
                    f"{inside} address add {address}/24 dev eth{number}",
                    f"{inside} link set eth{number} up",
                ]
        script = "\n".join([*lines, "echo ready", "exec sleep infinity"])
        command = (*ISOLATED, "--net", "sh", "-ec")
        holder = self.enter_context(Background(script, command=command, env={"PATH": PATH}))
        holder.until(lambda: "ready" in holder.output)
        self._holder = holder.process.children()[0].pid
        return self

    def start(self, name, *arguments):
        command = command_line(self.containers[name].service, *arguments)
        self.running[name] = self.enter_context(Background(*command, command=self._enter(name)))

    def execute(self, name, *command):
        """Like `docker compose exec`, but for the processes and temporary files, which are new."""
        command = [*self._enter(name), *command]
        return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)

    def is_healthy(self, name):
        kind, *test = self.containers[name].service["healthcheck"]["test"]
        assert kind == "CMD"
        return self.execute(name, *test).returncode == 0

    def up(self, name, *arguments):
        """Start a service after those that it depends on, as `docker compose run` does."""
        needed = self.containers[name].service.get("depends_on", {})
        for other in needed:
            if other not in self.running:
                self.up(other)
        for other, rule in needed.items():
            for replica in self._replicas(other):
                self._await(replica, rule["condition"])
        for replica in self._replicas(name):
            self.start(replica, *arguments)
        return self.running[name]

    def _await(self, name, condition):
        process = self.running[name]
        if condition == "service_completed_successfully":
            assert process.wait() == 0, process.output
        else:
            assert condition == "service_healthy"
            process.until(lambda: self.is_healthy(name) or time.sleep(0.5))

    def _replicas(self, name):
        return [other for other in self.containers if re.fullmatch(rf"{name}(-\d+)?", other)]

    def _enter(self, name):
        service, addresses = self.containers[name]
        hosts = ["127.0.0.1 localhost"] + [
            f"{container.addresses[network]} {other}"
            for network in addresses
            for other, container in self.containers.items()
            if network in container.addresses
        ]
        lines = [
            f"hostname {name}",
            "mkdir -p /run/private && mount -t tmpfs none /run/private && cd /run/private",
            f"printf '%s\\n' {shlex.join(hosts)} >hosts && mount --bind hosts /etc/hosts",
        ]
        mounts = [volume.split(":") for volume in service["volumes"]]
        lines += [f"mount -t tmpfs none {parent}" for parent in {Path(mount[1]).parent for mount in mounts}]
        for volume, target, *mode in mounts:
            options = ",".join(["bind", *mode])
            lines.append(f"mkdir {target} && mount -o {options} /run/{volume}.volume {target}")
        lines.append('unshare --map-user=65534 --map-group=65534 "$@"')
        variables = {
            "PATH": PATH,
            "LANG": "C.UTF-8",
            "HOME": "/run/private",
            "TMPDIR": "/run/private",
            "SPARSE_BSDE_CACHE": cache_root(),
            **service.get("environment", {}),
        }
        return (
            *("env", "-i", *(f"{key}={value}" for key, value in variables.items())),
            *("nsenter", f"--target={self._holder}", "--user", "--mount", "--pid", "--preserve-credentials"),
            *("nsenter", f"--net=/run/netns/{name}"),
            *("unshare", "--uts", "--ipc", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"),
            *("sh", "-ec", "\n".join(lines), name),
        )
