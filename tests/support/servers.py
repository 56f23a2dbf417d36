"""Real servers on loopback, started by the product's own commands."""

import contextlib
import functools
import http.client
import http.server
import os
import shutil
import socket
import subprocess
import tempfile
import threading
import time

from .command import COMMAND, Background
from .released import stored_database

LOOPBACK = {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
# Namespaces of our own: the command sees none of this machine's processes, and can mount a small disk.
ISOLATED = ("unshare", "--map-root-user", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child")


@functools.cache
def can_isolate():
    trial = [*ISOLATED, "mount", "-t", "tmpfs", "none", tempfile.gettempdir()]
    return bool(shutil.which("unshare")) and subprocess.run(trial, capture_output=True).returncode == 0


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class MlflowServer(Background):
    def __init__(self, output_dir, *args):
        if not (output_dir / "mlflow.db").exists():  # creating one takes MLflow seconds
            (output_dir / "mlflow.db").write_bytes(stored_database())
        self.port = free_port()
        self.uri = f"http://127.0.0.1:{self.port}"
        super().__init__("ui", f"output_dir={output_dir}", "--port", self.port, *args, cwd=output_dir)

    def __enter__(self):
        try:
            self.until(self._healthy)
        except BaseException:
            self.kill_all()
            raise
        return self

    def _healthy(self):
        with contextlib.suppress(OSError), contextlib.closing(_connect(self.port)) as connection:
            connection.request("GET", "/health")
            return connection.getresponse().status == 200


def _connect(port):
    return http.client.HTTPConnection("127.0.0.1", port, timeout=60)


class Relay:
    """The network between a sweep and the real server. It can go down, or lose the answer to one request."""

    def __init__(self, target):
        self.port = free_port()
        self.uri = f"http://127.0.0.1:{self.port}"
        self.requests, self.authorizations = [], set()
        self.swallowed = threading.Event()
        self._swallow, self._server, self._target = None, None, target
        self.turned_away, self._busy_for, self._busy_until = 0, 0, None

    def swallow(self, ending, after=0):
        """The server will carry out a request to this path, and its answer will never come."""
        self.swallowed.clear()
        self._swallow = (ending, self._count(ending) + after + 1)

    def turn_away(self, seconds, header="Retry-After"):
        """From the next request on, answer 429 for that long, and say so in this header."""
        self._busy_for, self._busy_until, self._header = seconds, None, header

    def up(self):
        relay = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                relay._pass_on(self)

            do_POST = do_PUT = do_GET

            def log_message(self, *args):
                pass

        self._server = http.server.ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def down(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    def _count(self, ending):
        return sum(path.endswith(ending) for path in self.requests)

    def _pass_on(self, request):
        body = request.rfile.read(int(request.headers.get("Content-Length", 0)))
        self.authorizations.add(request.headers.get("Authorization"))
        self._busy_until = self._busy_until or time.monotonic() + self._busy_for
        if time.monotonic() < self._busy_until:
            self.turned_away += 1
            request.send_response(429)
            request.send_header(self._header, str(self._busy_for))
            request.send_header("Content-Length", "0")
            request.end_headers()
            return
        with contextlib.closing(_connect(self._target)) as connection:
            connection.request(request.command, request.path, body, dict(request.headers))
            response = connection.getresponse()
            answer = response.read()
        self.requests.append(request.path)
        if self._swallow and self._count(self._swallow[0]) == self._swallow[1]:
            self._swallow = None
            self.swallowed.set()
            request.rfile.read(1)  # until the client is gone
            return
        request.send_response(response.status)
        request.send_header("Content-Type", response.getheader("Content-Type", "application/json"))
        request.send_header("Content-Length", str(len(answer)))
        request.end_headers()
        request.wfile.write(answer)

    def __enter__(self):
        self.up()
        return self

    def __exit__(self, *error):
        self.down()


class Cluster(contextlib.ExitStack):
    """A head with no CPUs and a token of its own. Tests add the workers."""

    def __enter__(self):
        super().__enter__()
        self.temp = self.enter_context(tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True))
        port = free_port()
        self.address = f"127.0.0.1:{port}"
        self.env = {"RAY_AUTH_TOKEN_PATH": os.path.join(self.temp, "token")}
        # A dead node is noticed in seconds, not in half a minute.
        checks = {"initial_delay_ms": "1000", "period_ms": "1000", "failure_threshold": "3"}
        env = {f"RAY_health_check_{key}": value for key, value in checks.items()}
        self.head = self._node("head", "--port", port, "--", "--num-cpus=0", f"--temp-dir={self.temp}", env=env)
        return self

    def worker(self, *options, env=None, command=COMMAND):
        return self._node("worker", self.address, "--", *options, env=env, command=command)

    def _node(self, *args, env, command=COMMAND):
        # Nodes that share a machine must not share ports.
        ports = ("--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0")
        options = (*ports, "--object-store-memory=100000000")
        node = Background(*args, *options, cwd=self.temp, env={**self.env, **(env or {})}, command=command)
        self.callback(node.kill_all)
        node.until(lambda: "--block" in node.output)
        return node
